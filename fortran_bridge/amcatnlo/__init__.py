"""aMC@NLO's integrand for matched events, as libraries. Internal."""
