"""The binary protocols of receivers: u-blox UBX, Septentrio SBF, RTCM 3 and NovAtel."""
