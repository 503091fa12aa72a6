"""Word error of the letter-to-sound model on a tenth of CMUdict that it was not trained on.

python -m benchmarks.g2p
"""

import random

from stddb.phonetics import cmudict
from stddb.phonetics.g2p_training import cmudict_entries, train


def main() -> None:
    words = sorted({word for word, _ in cmudict_entries(cmudict.listed_words())})
    random.Random(0).shuffle(words)
    held_out, rest = words[: len(words) // 10], words[len(words) // 10 :]
    model = train(cmudict_entries(rest))
    guesses = {word: [phones for phones, _ in model.guess(word, 5)] for word in held_out}
    print(f"{len(held_out)} held-out words; a guess is right if CMUdict lists it")
    for count in (1, 3, 5):
        wrong = sum(not set(guesses[w][:count]) & set(cmudict.look_up(w)) for w in held_out)
        print(f"no right guess among the best {count}: {wrong / len(held_out):.1%}")


if __name__ == "__main__":
    main()
