// Has Whisper check the hits on the screen, from the top. Each card changes where it stands.
import { asked, json } from "./common.js";
import { shownHits, updateHits } from "./hits.js";
import { whisperModel } from "./whisper.js";

const FIRST_BATCH = 4; // one of Whisper's windows, so that the best hits are soon checked
const BATCH = 10;
const FEWEST_RESCORED = 60; // a hit that falls below the list must still get its new score
let latest = 0;

export function stopChecking() {
  latest++;
  byId("checking").textContent = "";
}

// `given` is the search as the server takes it.
export async function checkHits(given) {
  const [turn, whisper_model, problems] = [++latest, whisperModel(), []];
  const waiting = shownHits().filter((hit) => !hit.is_checked);
  const rescoring = new URLSearchParams(asked(given, whisper_model));
  rescoring.set("top_k", Math.max(FEWEST_RESCORED, 3 * shownHits().length));
  for (let done = 0; whisper_model && done < waiting.length; ) {
    byId("checking").textContent = `Whisper is checking: ${done} of ${waiting.length}`;
    const batch = waiting.slice(done, (done += done ? BATCH : FIRST_BATCH));
    const hits = batch.map(({ recording_id, channel, start_s, end_s }) => ({ recording_id, channel, start_s, end_s }));
    try {
      problems.push(...(await json("/page/check", {}, { whisper_model, hits, language: given.get("language") })));
      const found = turn === latest && (await json("/page/hits", rescoring));
      if (turn !== latest) return;
      updateHits(found.hits);
    } catch (error) {
      if (turn === latest) byId("checking").textContent = `Whisper stopped: ${error.message}`;
      return;
    }
  }
  const checked = shownHits().filter((hit) => hit.is_checked).length;
  const outcome = problems.length ? `Whisper checked ${checked}, and could not hear ${problems[0]}` : `Whisper checked ${checked}.`;
  byId("checking").textContent = byId("checking").title = whisper_model && (checked || waiting.length) ? outcome : "";
}
