"""The paper's model: its training set, its regressors and its use."""
