// Draws and plays the stretch that is in view, so the work does not grow with the recording.
"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const span = ([text, start, end, startSpread, endSpread, score, phones = []]) =>
  ({ text, start, end, startSpread, endSpread, score, phones: phones.map(span) });
const words = data.words.map(span);
const tiers = data.tracks.flatMap(([prefix, numbers]) => [
  { name: prefix + "phones", isPhones: true, items: numbers.flatMap((n) => words[n].phones) },
  { name: prefix + "words", items: numbers.map((n) => words[n]) },
]);
const SPREADS_IN_90 = 1.645, TOP = 200, ROW = 30, AXIS = 20;
const FFT = 256, WINDOW = 128, RANGE_DB = 55; // 8 ms, which shows formants and bursts
const canvas = document.querySelector("canvas"), pen = canvas.getContext("2d");
const spectrogram = document.createElement("canvas");
const view = { start: 0, seconds: Math.min(data.seconds, 3) };
let chosen = null, playing = null, player = null, drawn = "";

const chunks = document.querySelectorAll("script.sound"), decoded = new Map();
const decoder = new OfflineAudioContext(1, 1, data.rate);

function chunk(number) {
  if (!decoded.has(number)) {
    if (decoded.size > 8) decoded.delete(decoded.keys().next().value);
    const bytes = Uint8Array.from(atob(chunks[number].textContent), (c) => c.charCodeAt(0));
    decoded.set(number, decoder.decodeAudioData(bytes.buffer));
  }
  return decoded.get(number);
}

async function samples(start, end) {
  const first = Math.round(start * data.rate), size = data.chunkSeconds * data.rate;
  const out = new Float32Array(Math.max(1, Math.round(end * data.rate) - first));
  for (let n = Math.max(0, Math.floor(first / size)); n < chunks.length; n++) {
    const offset = n * size - first;
    if (offset >= out.length) break;
    const sound = (await chunk(n)).getChannelData(0);
    out.set(sound.subarray(Math.max(0, -offset), out.length - offset), Math.max(0, offset));
  }
  return out;
}

const cosines = Float32Array.from({ length: FFT }, (_, k) => Math.cos(2 * Math.PI * k / FFT));
const hann = Float32Array.from({ length: WINDOW }, (_, k) => Math.sin(Math.PI * k / WINDOW) ** 2);
const bits = Math.log2(FFT);
const reversed = hann.map((_, k) =>
  parseInt([...k.toString(2).padStart(bits, "0")].reverse().join(""), 2));

// The spectrum in dB of the pre-emphasised window that starts at `at`, by a radix-2 FFT.
function spectrum(sound, at) {
  const re = new Float32Array(FFT), im = new Float32Array(FFT);
  hann.forEach((w, k) => { re[reversed[k]] = w * (sound[at + k] - 0.97 * sound[at + k - 1]); });
  for (let half = 1; half < FFT; half *= 2) {
    for (let k = 0; k < half; k++) {
      const turn = k * FFT / (2 * half), c = cosines[turn], s = cosines[turn + FFT / 4];
      for (let a = k, b = k + half; b < FFT; a += 2 * half, b += 2 * half) {
        const x = c * re[b] - s * im[b], y = c * im[b] + s * re[b];
        re[b] = re[a] - x; im[b] = im[a] - y; re[a] += x; im[a] += y;
      }
    }
  }
  return re.subarray(0, FFT / 2).map((x, k) => 10 * Math.log10(x * x + im[k] * im[k] + 1e-12));
}

async function drawSpectrogram() {
  const { start, seconds } = view, width = canvas.clientWidth, key = [start, seconds, width].join();
  if (key === drawn || !width) return;
  drawn = key;
  const margin = WINDOW / data.rate, sound = await samples(start - margin, start + seconds + margin);
  if (key !== drawn) return;
  const columns = Array.from({ length: width }, (_, x) =>
    spectrum(sound, WINDOW / 2 + Math.round((x + 0.5) / width * seconds * data.rate)));
  const loudest = Math.max(-40, ...columns.map((column) => Math.max(...column)));
  const image = new ImageData(width, FFT / 2);
  columns.forEach((column, x) => column.forEach((level, k) => {
    image.data[4 * ((FFT / 2 - 1 - k) * width + x) + 3] = 255 * (1 + (level - loudest) / RANGE_DB);
  }));
  Object.assign(spectrogram, { width, height: FFT / 2 }).getContext("2d").putImageData(image, 0, 0);
  draw();
}

const xOf = (time) => (time - view.start) / view.seconds * canvas.clientWidth;
const inView = (item) => item.end > view.start && item.start < view.start + view.seconds;

function band(colour, start, end, top, height) {
  pen.fillStyle = colour;
  pen.fillRect(xOf(start), top, xOf(end) - xOf(start), height);
}

function line(colour, time, top, height) {
  pen.fillStyle = colour;
  pen.fillRect(xOf(time) - 0.5, top, 1, height);
}

function label(text, x, y, align = "center") {
  Object.assign(pen, { textAlign: align, fillStyle: "#1c2330" }).fillText(text, x, y);
}

function tag(text, y) {
  pen.fillStyle = "#ffffffd0";
  pen.fillRect(0, y - 7, pen.measureText(text).width + 6, 14);
  label(text, 3, y, "left");
}

function drawTier({ items, isPhones }, top) {
  const boundaries = new Map();
  for (const item of items.filter(inView)) {
    const shade = Math.min(Math.max(0.9 - item.score, 0) * 1.5, 0.8);
    band(item === chosen ? "#ffe58a" : `rgb(240 70 50 / ${shade})`, item.start, item.end, top, ROW);
    const left = Math.max(xOf(item.start), 0), right = Math.min(xOf(item.end), canvas.clientWidth);
    if (pen.measureText(item.text).width < 1.3 * (right - left)) {
      label(item.text, (left + right) / 2, top + ROW / 2);
    }
    boundaries.set(item.start, item.startSpread).set(item.end, item.endSpread);
  }
  for (const [time, spread] of boundaries) {
    line("#1c2330", time, top, ROW);
    if (!isPhones) continue;
    const reach = SPREADS_IN_90 * spread;
    band("#1463d628", time - reach, time + reach, 0, TOP);
    band("#1463d6", time - reach, time + reach, top, 4);
    line("#1463d6", time, 0, TOP);
  }
}

function draw() {
  const width = canvas.clientWidth, bottom = TOP + ROW * tiers.length, scale = devicePixelRatio;
  Object.assign(canvas, { width: width * scale, height: (bottom + AXIS) * scale });
  canvas.style.height = `${bottom + AXIS}px`;
  pen.scale(scale, scale);
  pen.drawImage(spectrogram, 0, 0, width, TOP);
  if (chosen) band("#ffd23830", chosen.start, chosen.end, 0, TOP);
  for (const [start, end] of data.misfits) band("#f04632", start, end, 0, 6);
  for (const [start, end] of data.untranscribed) band("#e09a00", start, end, 0, 6);
  tiers.forEach((tier, row) => {
    const top = TOP + ROW * row;
    Object.assign(pen, { font: "13px system-ui, sans-serif", textBaseline: "middle" });
    band("#c9ced6", view.start, view.start + view.seconds, top + ROW - 1, 1);
    drawTier(tier, top);
    pen.font = "10px system-ui, sans-serif";
    if (tiers.length > 2) tag(tier.name, top + 7);
  });
  for (const kHz of [2, 4, 6]) tag(`${kHz} kHz`, TOP * (1 - 2000 * kHz / data.rate));
  const step = [0.02, 0.05, 0.1, 0.2, 0.5, 1, 2].find((s) => s / view.seconds * width > 70) ?? 5;
  for (let n = Math.ceil(view.start / step); n * step < view.start + view.seconds; n++) {
    line("#4a5568", n * step, bottom, 12);
    label(`${+(n * step).toFixed(2)} s`, xOf(n * step) + 3, bottom + 10, "left");
  }
  if (playing) line("#d01010", playing.offset + player.currentTime, 0, bottom);
}

function show(middle, seconds = view.seconds) {
  view.seconds = Math.min(Math.max(seconds, 0.2), 20, data.seconds);
  view.start = Math.max(0, Math.min(middle - view.seconds / 2, data.seconds - view.seconds));
  Object.assign(byId("position"), { max: data.seconds - view.seconds, value: view.start });
  draw();
  drawSpectrogram().catch(complain);
}

function complain(error) {
  byId("status").textContent = `This browser cannot decode the sound: ${error.message}`;
}

async function play(start, end) {
  player ??= new AudioContext();
  const sound = await samples(start, end), source = player.createBufferSource();
  source.buffer = player.createBuffer(1, sound.length, data.rate);
  source.buffer.copyToChannel(sound, 0);
  source.connect(player.destination);
  playing?.source.stop();
  playing = { source, offset: start - player.currentTime };
  byId("play").textContent = "Stop";
  source.onended = () => {
    if (playing?.source !== source) return;
    playing = null;
    byId("play").textContent = "Play";
  };
  source.start();
  (function follow() {
    draw();
    if (playing?.source === source) requestAnimationFrame(follow);
  })();
}

function choose(item) {
  chosen = item;
  const time = (seconds, spread) => `${seconds.toFixed(3)} s` +
    (spread === null ? "" : ` ± ${(1000 * SPREADS_IN_90 * spread).toFixed(0)} ms`);
  byId("status").textContent = `${item.text}: from ${time(item.start, item.startSpread)} ` +
    `to ${time(item.end, item.endSpread)}, score ${item.score.toFixed(2)}`;
  document.querySelector(".chosen")?.classList.remove("chosen");
  document.querySelector(`[data-word="${words.indexOf(item)}"]`)?.classList.add("chosen");
  play(item.start, item.end).catch(complain);
}

function chooseInText({ target }) {
  const number = target.dataset.word ?? target.closest("tr[id]")?.id.replace("word", "");
  if (number === undefined || target.closest("audio")) return;
  const word = words[number];
  if (word.start < view.start || word.end > view.start + view.seconds) {
    show((word.start + word.end) / 2);
  }
  choose(word);
}

const middle = () => view.start + view.seconds / 2;
document.addEventListener("click", chooseInText);
document.addEventListener("keydown", (event) => event.key === "Enter" && chooseInText(event));
canvas.onclick = ({ offsetX, offsetY }) => {
  const time = view.start + offsetX / canvas.clientWidth * view.seconds;
  const tier = tiers[Math.floor((offsetY - TOP) / ROW)];
  const item = (tier?.items ?? words).find(({ start, end }) => start <= time && time < end);
  if (item) choose(item);
};
canvas.onwheel = (event) => {
  if (Math.abs(event.deltaX) <= Math.abs(event.deltaY)) return;
  event.preventDefault();
  show(middle() + event.deltaX / canvas.clientWidth * view.seconds);
};
byId("play").onclick = () =>
  playing ? playing.source.stop() : play(view.start, view.start + view.seconds).catch(complain);
byId("in").onclick = () => show(middle(), view.seconds / 2);
byId("out").onclick = () => show(middle(), view.seconds * 2);
byId("back").onclick = () => show(middle() - 0.8 * view.seconds);
byId("on").onclick = () => show(middle() + 0.8 * view.seconds);
byId("position").oninput = ({ target }) => show(target.valueAsNumber + view.seconds / 2);
addEventListener("resize", () => show(middle()));
show((words[0]?.start ?? 0) - 0.3 + view.seconds / 2);
