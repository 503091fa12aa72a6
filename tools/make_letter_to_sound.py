"""Train the bundled letter-to-sound model on all of CMUdict.

python tools/make_letter_to_sound.py
"""

from stddb.phonetics import cmudict
from stddb.phonetics.letter_to_sound import BUNDLED_PATH
from stddb.phonetics.letter_to_sound_training import cmudict_entries, train

if __name__ == "__main__":
    train(cmudict_entries(cmudict.listed_words())).save(BUNDLED_PATH)
