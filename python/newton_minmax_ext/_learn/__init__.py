"""The AUC estimator, its fit and the ROC curve."""
