"""The formats of electrocardiographs, such as DICOM, MUSE and SCP-ECG."""
