"""What a choice model says: its parameters, its utilities and its three parts, and the probabilities that follow.

The parts are independent of one another:

- the outcome (`outcome`): what a respondent's answer is;
- the kernel (`kernel`): how one person with known tastes chooses;
- the mixture (`mixture`): how tastes differ between people.

Other code asks a part questions, and never tests which kind of outcome, kernel or mixture it has.
"""
