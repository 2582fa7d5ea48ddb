//! WAV files as recorders really write them.

use std::f32::consts::TAU;

use talkaround_voice::{RATE, wav};

const PCM: u16 = 1;
const FLOAT: u16 = 3;
const MU_LAW: u16 = 7;
const SAMPLES: usize = RATE as usize / 10;

fn tone() -> impl Iterator<Item = f32> {
    (0..SAMPLES).map(|n| 0.3 * (TAU * 700.0 * n as f32 / RATE as f32).sin())
}

/// The tone in containers of `octets`, of which only the top `bits` are used.
fn integers(octets: usize, bits: u32) -> Vec<u8> {
    let coded = |sample: f32| (sample * 2f32.powi(31)) as i32 >> (32 - bits) << (32 - bits);
    tone().flat_map(|sample| coded(sample).to_le_bytes()[4 - octets..].to_vec()).collect()
}

fn mu_law(sample: f32) -> u8 {
    let biased = (sample.abs() * 32767.0) as u32 + 132;
    let segment = biased.ilog2() - 7;
    !(u32::from(sample < 0.0) << 7 | segment << 4 | biased >> (segment + 3) & 15) as u8
}

fn chunk(name: &str, body: &[u8]) -> Vec<u8> {
    let padding = vec![0; body.len() % 2];
    [name.as_bytes(), &(body.len() as u32).to_le_bytes(), body, &padding].concat()
}

/// With `valid_bits`, the extensible form.
fn format(tag: u16, bits: u16, valid_bits: Option<u16>) -> Vec<u8> {
    let block = bits.div_ceil(8);
    let mut body = [valid_bits.map_or(tag, |_| 0xfffe), 1].map(u16::to_le_bytes).concat();
    body.extend([RATE, RATE * u32::from(block)].map(u32::to_le_bytes).concat());
    body.extend([block, bits].map(u16::to_le_bytes).concat());
    if let Some(valid_bits) = valid_bits {
        body.extend([22, valid_bits, 4, 0, tag, 0].map(u16::to_le_bytes).concat());
        body.extend([0, 0, 0x10, 0, 0x80, 0, 0, 0xaa, 0, 0x38, 0x9b, 0x71]);
    }
    chunk("fmt ", &body)
}

fn riff(chunks: &[&[u8]]) -> Vec<u8> {
    chunk("RIFF", &[b"WAVE", &chunks.concat()[..]].concat())
}

#[track_caller]
fn assert_is_the_tone(name: &str, file: &[u8]) {
    let sound = wav::decode(file).unwrap_or_else(|error| panic!("{name}: {error}"));
    assert_eq!(sound.len(), SAMPLES, "{name}");
    let worst =
        sound.iter().zip(tone()).map(|(got, wanted)| (got - wanted).abs()).fold(0.0, f32::max);
    assert!(worst < 0.01, "{name} is off by {worst}");
}

#[test]
fn every_usual_coding_gives_the_sound_that_was_recorded() {
    let floats: Vec<u8> = tone().flat_map(f32::to_le_bytes).collect();
    let doubles: Vec<u8> = tone().flat_map(|sample| f64::from(sample).to_le_bytes()).collect();
    for (name, format, samples) in [
        ("8 bits", format(PCM, 8, None), integers(1, 8).iter().map(|octet| octet ^ 128).collect()),
        ("16 bits", format(PCM, 16, None), integers(2, 16)),
        ("24 bits", format(PCM, 24, None), integers(3, 24)),
        ("12 bits in 16", format(PCM, 16, Some(12)), integers(2, 12)),
        ("20 bits in 24", format(PCM, 24, Some(20)), integers(3, 20)),
        ("24 bits in 32", format(PCM, 32, Some(24)), integers(4, 24)),
        ("float", format(FLOAT, 32, None), floats),
        ("double", format(FLOAT, 64, None), doubles.clone()),
        ("extensible double", format(FLOAT, 64, Some(64)), doubles),
        ("mu-law, as GStreamer writes it", format(MU_LAW, 8, None), tone().map(mu_law).collect()),
    ] {
        assert_is_the_tone(name, &riff(&[&format, &chunk("data", &samples)]));
    }
}

#[test]
fn odd_chunks_and_false_lengths_lose_nothing() {
    let format = format(PCM, 16, None);
    let samples = integers(2, 16);
    let data = chunk("data", &samples);
    let claiming = |whole: u32, data: u32| {
        let [whole, data] = [whole, data].map(u32::to_le_bytes);
        [&b"RIFF"[..], &whole, b"WAVE", &format, b"data", &data, &samples].concat()
    };
    let note = chunk("note", b"odd");
    let broken_tags = chunk("LIST", b"INFOINAM\xff\xff\xff\x7f");
    for (name, file) in [
        ("an odd chunk", riff(&[&format, &note, &data])),
        ("broken tags", riff(&[&broken_tags, &format, &data, &broken_tags])),
        ("from ffmpeg's pipe", claiming(u32::MAX, u32::MAX)),
        ("from sox's pipe", claiming(0x7fff_f024, 0x7fff_f000)),
        ("never finished", claiming(0, 0)),
        ("cut short", [claiming(36 + (1 << 20), 1 << 20), vec![7]].concat()),
    ] {
        assert_is_the_tone(name, &file);
    }
}

#[test]
fn a_file_that_cannot_be_heard_is_refused_with_its_cause() {
    let data = chunk("data", &integers(2, 16));
    let no_number = chunk("data", &f32::NAN.to_le_bytes());
    for (file, cause) in [
        (b"ID3 and then an MP3".to_vec(), "not a WAV file"),
        (riff(&[&data]), "header is damaged"),
        (b"RF64\xff\xff\xff\xffWAVE".to_vec(), "RF64"),
        (riff(&[&format(PCM, 12, None), &data]), "save it as 16-bit PCM"),
        (riff(&[&format(0x55, 16, None), &data]), "cannot be decoded"),
        (riff(&[&format(FLOAT, 32, None), &no_number]), "not numbers"),
        (riff(&[&format(PCM, 16, None), &chunk("data", b""), &chunk("LIST", b"INFO")]), "no sound"),
    ] {
        let error = wav::decode(&file).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn no_damage_to_a_header_makes_the_decoder_panic() {
    let ima_adpcm = [0x11, 1, 8000, 0, 4055, 0, 256, 4, 2, 505].map(u16::to_le_bytes).concat();
    let data = chunk("data", &[&[0; 4], &integers(2, 16)[..252]].concat());
    for format in [format(PCM, 16, None), format(PCM, 32, Some(24)), chunk("fmt ", &ima_adpcm)] {
        let file = riff(&[&format, &data]);
        assert!(wav::decode(&file).is_ok());
        for at in 12..file.len() - 256 {
            for octet in [0, 1, 2, 3, 0x11, 0x80, 0xff] {
                let mut damaged = file.clone();
                damaged[at] = octet;
                assert!(!wav::decode(&damaged).is_ok_and(|sound| sound.is_empty()));
            }
        }
    }
}

#[test]
fn adpcm_whose_step_grows_without_end_does_not_make_the_decoder_panic() {
    let mut ms_adpcm = [2, 1, 8000, 0, 4096, 0, 256, 4, 32, 500, 7].map(u16::to_le_bytes).concat();
    ms_adpcm.extend([0; 28]);
    // Each sample of 8 triples the step.
    let block = [&[0, 16, 0, 0, 0, 0, 0][..], &[0x88; 249]].concat();
    let sound = wav::decode(&riff(&[&chunk("fmt ", &ms_adpcm), &chunk("data", &block)]));
    assert!(!sound.unwrap().is_empty());
}
