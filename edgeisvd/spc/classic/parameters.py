"""The classic method's defaults, which are those of the paper's first simulation."""

LAMS = (0.02,)  # the weight of the newest subgroup
RANK = 5  # the patterns that the chart keeps
