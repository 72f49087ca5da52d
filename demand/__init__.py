from demand.choice.model import Alternative, ChoiceModel
from demand.choice.parameters import Parameter
from demand.families.mixed import Mixing
from demand.families.segments import CaptiveSegments, LatentClasses, ObservedSegments
