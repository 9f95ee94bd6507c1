"""Tables in text files and spreadsheets: samples, labels and visits."""
