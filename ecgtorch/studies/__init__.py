"""Studies: records in, plain results out."""

from ecgtorch.studies.bandwidth import (
    BandwidthStudy,
    RecordPlanes,
    bandwidth_study,
    instantaneous_bandwidth,
    record_planes,
)
from ecgtorch.studies.clustering import Clusters, shape_kmeans
from ecgtorch.studies.compression import compress, decompress, distortion
from ecgtorch.studies.group_maps import GroupMap, compare_groups
from ecgtorch.studies.repolarization import Member, WaveletStudy, map_member, wavelet_map
from ecgtorch.studies.trends import ShapeTrend, Wave, cut_wave, shape_trend, significance_threshold
from ecgtorch.studies.wavelet_score import WaveletScore

__all__ = [
    "BandwidthStudy",
    "Clusters",
    "GroupMap",
    "Member",
    "RecordPlanes",
    "ShapeTrend",
    "Wave",
    "WaveletScore",
    "WaveletStudy",
    "bandwidth_study",
    "compare_groups",
    "compress",
    "cut_wave",
    "decompress",
    "distortion",
    "instantaneous_bandwidth",
    "map_member",
    "record_planes",
    "shape_kmeans",
    "shape_trend",
    "significance_threshold",
    "wavelet_map",
]
