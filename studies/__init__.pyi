from .catalog import copy_shipped as copy_shipped
from .catalog import shipped_studies as shipped_studies
from .study import Study as Study
