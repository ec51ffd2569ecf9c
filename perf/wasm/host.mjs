// Usage: node host.mjs test MODULE | time PORTABLE_MODULE SIMD_MODULE
// @ts-check
import { readFileSync } from "node:fs";

const ROUNDS = 15;
const SAMPLE_MS = 5;

/**
 * @typedef {object} Exports
 * @property {() => void} test Traps if a kernel gives a wrong byte.
 * @property {(number: number) => number} prepare Says a case's name. Returns its bytes, or 0.
 * @property {(repeats: number) => void} run Runs the prepared case.
 */

/**
 * @param {string} path
 * @param {(text: string) => void} say
 * @returns {Promise<Exports>}
 */
async function load(path, say) {
  /** @type {(at: number, len: number) => void} */
  const read = (at, len) => say(new TextDecoder().decode(new Uint8Array(exports.memory.buffer, at, len)));
  const { instance } = await WebAssembly.instantiate(readFileSync(path), { host: { say: read } });
  /** @type {any} */
  const exports = instance.exports;
  return exports;
}

/**
 * @param {Exports} side
 * @param {number} repeats
 * @returns {number} Milliseconds for one run.
 */
function sample(side, repeats) {
  const start = performance.now();
  side.run(repeats);
  return (performance.now() - start) / repeats;
}

/** @type {(values: number[]) => number} */
const median = (values) => values.sort((a, b) => a - b)[values.length >> 1];

/**
 * Samples the two in turn, since the ratio of neighbours drifts less than either speed.
 * @param {string[]} paths
 */
async function time(paths) {
  let name = "";
  const sides = await Promise.all(paths.map((path) => load(path, (text) => (name = text))));
  console.log("| work | `portable`, GB/s | `simd128`, GB/s | ratio |\n|---|--:|--:|--:|");
  for (let number = 0; ; number++) {
    const [bytes] = sides.map((side) => side.prepare(number));
    if (bytes === 0) return;
    const repeats = sides.map((side) => (side.run(1), Math.ceil(SAMPLE_MS / sample(side, 2))));
    const rounds = Array.from({ length: ROUNDS }, () => sides.map((side, i) => sample(side, repeats[i])));
    const speeds = [0, 1].map((i) => (bytes / median(rounds.map((round) => round[i])) / 1e6).toFixed(2));
    const ratio = median(rounds.map(([portable, simd]) => portable / simd));
    console.log(`| ${name} | ${speeds.join(" | ")} | ${ratio.toFixed(1)} |`);
  }
}

const [job, ...paths] = process.argv.slice(2);
if (job === "test") {
  (await load(paths[0], console.error)).test();
} else {
  // Otherwise the first samples would time the code that Node makes while it is still optimizing.
  (await import("node:v8")).setFlagsFromString("--no-liftoff");
  await time(paths);
}
