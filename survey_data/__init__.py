"""Files to checked tables: readers, safe expressions and survey layouts."""

from survey_data.derivation import define, recode
from survey_data.errors import DataError, DataWarning, ExpressionError, InputError, ModeshiftWarning
from survey_data.questionnaire import join_questionnaire
from survey_data.raking import rake
from survey_data.readers import read_table
from survey_data.readers.options import ReadOptions
from survey_data.survey import Survey
from survey_data.table import Table

__all__ = [
    "DataError",
    "DataWarning",
    "ExpressionError",
    "InputError",
    "ModeshiftWarning",
    "ReadOptions",
    "Survey",
    "Table",
    "define",
    "join_questionnaire",
    "rake",
    "read_table",
    "recode",
]
