from .adaptive_modulation import AdaptiveModulation as AdaptiveModulation
from .modulation import Modulation as Modulation
from .shaping.shaped_qam import ShapedQAM as ShapedQAM
from .superposition import Superposition as Superposition
