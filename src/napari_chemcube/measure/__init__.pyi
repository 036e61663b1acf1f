from ._calibration import Calibration as Calibration
from ._calibration import apply_calibration as apply_calibration
from ._calibration import calibrate as calibrate
from ._colocalisation import colocalisation as colocalisation
from ._markers import markers as markers
from ._regions import correlation as correlation
from ._regions import outliers as outliers
from ._regions import region_stats as region_stats
