"""What the tests' Python games declare about themselves."""

import pyspiel

Chance = pyspiel.GameType.ChanceMode
Dynamics = pyspiel.GameType.Dynamics
Utility = pyspiel.GameType.Utility
VIEWS = (
    "information_state_string",
    "information_state_tensor",
    "observation_string",
    "observation_tensor",
)


def game_type(name, provides, chance, utility=Utility.ZERO_SUM, together=False):
    """For two players, who take turns or move `together`.

    It `provides` some of the `VIEWS`.
    """
    return pyspiel.GameType(
        short_name=name,
        long_name=name,
        dynamics=Dynamics.SIMULTANEOUS if together else Dynamics.SEQUENTIAL,
        chance_mode=chance,
        information=pyspiel.GameType.Information.IMPERFECT_INFORMATION,
        utility=utility,
        reward_model=pyspiel.GameType.RewardModel.TERMINAL,
        max_num_players=2,
        min_num_players=2,
        parameter_specification={},
        **{f"provides_{view}": view in provides for view in VIEWS},
    )
