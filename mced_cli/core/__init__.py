"""The numerical core: arrays and frozen dataclasses in and out.

Modules that every projection loads say `import scipy`, which defers each subpackage to its first
use. Importing scipy.special alone takes a tenth of a second.
"""
