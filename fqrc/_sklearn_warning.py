"""The one warning that needs scikit-learn. It is imported only if scikit-learn already is."""

from sklearn import exceptions

from fqrc._warnings import ConvergenceWarning


class SklearnConvergenceWarning(ConvergenceWarning, exceptions.ConvergenceWarning):
    """fqrc's ``ConvergenceWarning``, in a form that filters for scikit-learn's catch too."""
