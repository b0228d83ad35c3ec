from . import compute as compute
from . import samples as samples
from .compute.model import Model as Model
from .files.reading import imread as imread
from .files.settings_file import load_settings as load_settings
from .files.settings_file import save_settings as save_settings
from .stacks.assessment import assess as assess
from .stacks.denoising import denoise as denoise
from .stacks.noise import estimate_noise as estimate_noise
from .stacks.training import train as train

__version__: str
