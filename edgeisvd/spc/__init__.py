"""Charts, models and monitors. Private: use the names that `edgeisvd` exports."""

from edgeisvd.spc.formats.pickles import register_moved_modules

register_moved_modules()
