from .modulation import Modulation as Modulation
from .superposition import Superposition as Superposition
