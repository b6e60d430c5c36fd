"""Preprocessing, as scikit-learn transformers that keep labels and work with NaN."""

from mwdask.preprocessing._batches import AlignBatches
from mwdask.preprocessing._blanks import RamanUnits, SubtractBlank
from mwdask.preprocessing._faults import Mask, RemoveSpikes
from mwdask.preprocessing._fluorescence import Dilution, InnerFilter, SpectralCorrection
from mwdask.preprocessing._regions import MaskRegion
from mwdask.preprocessing._regrid import Regrid
from mwdask.preprocessing._sample_norms import NormalizeSamples
from mwdask.preprocessing._savitzky_golay import SavitzkyGolay
from mwdask.preprocessing._scaling import Autoscale, BlockScale, Center, Scale
from mwdask.preprocessing._scatter import RemoveScatter
from mwdask.preprocessing._spectral import MSC, SNV, Normalize

__all__ = [
    "MSC",
    "SNV",
    "AlignBatches",
    "Autoscale",
    "BlockScale",
    "Center",
    "Dilution",
    "InnerFilter",
    "Mask",
    "MaskRegion",
    "Normalize",
    "NormalizeSamples",
    "RamanUnits",
    "Regrid",
    "RemoveScatter",
    "RemoveSpikes",
    "SavitzkyGolay",
    "Scale",
    "SpectralCorrection",
    "SubtractBlank",
]
