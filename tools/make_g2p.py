"""Train the bundled letter-to-sound model on all of CMUdict.

python tools/make_g2p.py
"""

from stddb.phonetics import cmudict
from stddb.phonetics.g2p import BUNDLED_PATH
from stddb.phonetics.g2p_training import cmudict_entries, train

if __name__ == "__main__":
    train(cmudict_entries(cmudict.listed_words())).save(BUNDLED_PATH)
