# The diagnostic network with the tracks of the beats beside it, for all of PTB-XL's SCP codes.
defaults: [diagnostic, _self_]

labels: [
  NDT, NST_, DIG, LNGQT, NORM, IMI, ASMI, LVH, LAFB, ISC_, IRBBB, 1AVB, IVCD, ISCAL, CRBBB, CLBBB, ILMI, LAO/LAE,
  AMI, ALMI, ISCIN, INJAS, LMI, ISCIL, LPFB, ISCAS, INJAL, ISCLA, RVH, ANEUR, RAO/RAE, EL, WPW, ILBBB, IPLMI, ISCAN,
  IPMI, SEHYP, INJIN, INJLA, PMI, 3AVB, INJIL, 2AVB, ABQRS, PVC, STD_, VCLVH, QWAVE, LOWT, NT_, PAC, LPR, INVT,
  LVOLT, HVOLT, TAB_, STE_, PRC(S), SR, AFIB, STACH, SARRH, SBRAD, PACE, SVARR, BIGU, AFLT, SVTAC, PSVT, TRIGU
]
preprocessing:
  tracks: true
  # Fewer beats do not show a rhythm.
  shortest: 6.0
network:
  _target_: ecgtorch.models.TrackedDiagnosticNetwork
  track_width: 48
