"""The constants of marks. The words in brackets are those of spc/robust/parameters.py."""

# Two alarms are alike from this cosine on. For links it is the product of both sides'. (judgement)
ALIKE = 0.5
MAIN_SHARE = 0.5  # of the largest part, from which a sensor is one of the main ones (judgement)
# A chart's pattern is discounted in full from this product of cosines with a marked link. A weak
# link's pattern is that noisy when it first signals. (simulated)
FULL_LIKENESS = 0.55
# A marked link stays normal while the variance that it adds to its sensors is at most so many times
# what was marked, plus the room that a running variance needs for chance. (simulated)
LINK_MARGIN, LINK_ROOM = 3.0, 0.4
SUDDEN_RISE = 2.5  # a fast variance so many times the slow one is no chance (judgement)
LEAST_WEIGHT = 0.15  # of the heaviest sensor's; lighter ones are left out as noise (judgement)

FAULT_MARGIN = 1.6  # a marked change stays normal up to so many times its size (simulated)
# A feature is part of a fault if it is beyond this share of its limit. The rest of the change may
# not have shown yet when the mark is made. (simulated)
LEAST_SHARE = 0.6
