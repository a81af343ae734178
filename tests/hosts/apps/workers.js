// Buffers, zlib, crypto and WebAssembly's trap handler, in the main thread and two workers.
const { Worker, isMainThread, parentPort } = require("worker_threads");
const crypto = require("crypto");
const zlib = require("zlib");

// A module with one page of memory and a function that loads from the address it is given.
const loader = Buffer.from(
  "0061736d0100000001060160017f017f030201000503010001070801046c6f616400000a0901070020002802000b",
  "hex");

function work() {
  const hash = crypto.createHash("sha256");
  for (let i = 0; i < 100; i++) {
    const records = Array.from({ length: 200 }, (_, n) => ({ n, text: "x".repeat((n * i) % 50) }));
    hash.update(zlib.inflateSync(zlib.deflateSync(JSON.stringify(records))));
  }
  try {
    new WebAssembly.Instance(new WebAssembly.Module(loader)).exports.load(1 << 20);
  } catch (error) {
    return `${hash.digest("hex")} ${error.name}`;
  }
}

if (isMainThread) {
  for (let i = 0; i < 2; i++) new Worker(__filename).on("message", console.log);
  console.log(work());
} else {
  parentPort.postMessage(work());
}
