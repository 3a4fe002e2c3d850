"""The extensions by which other tools' lists and feature files are known before they are opened."""

LIST_SUFFIXES = (".scp", ".fileids")
FEATURE_SUFFIXES = (".npy", ".htk", ".mfc", ".mfcc", ".fbk", ".fbank", ".plp", ".fea")
