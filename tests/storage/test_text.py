"""Text reads the same in every encoding that people's programs save."""

import pytest

from open_spiel_localomd._storage.files import text_of

WESTERN = ["a,b\n1,2\n", "é", "Müller,Çà\n", 'p "" 1 1 "5 € – “bet”" {}', "±×½ ñ"]
OTHERS = ["♠♥♦♣ A♠K♠", "先手,後手\n", "Игрок 1", "η=0.1,μ", "🂡 ok"]


@pytest.mark.parametrize("line", WESTERN + OTHERS)
@pytest.mark.parametrize("times", [1, 400])
def test_it_comes_back(line, times):
    text = 'EFG 2 R "a game" { "A" "B" }\n' * times + line
    encodings = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
    for encoding in encodings + ["cp1252"] * (line in WESTERN):
        assert text_of(text.encode(encoding)) == text, encoding
