//! WAV files in memory, as our mono samples.

use std::io::Cursor;

use hound::{SampleFormat, WavSpec, WavWriter};
use symphonia::core::codecs::audio::AudioDecoderOptions;
use symphonia::core::errors::Error as DecodeError;
use symphonia::core::formats::{FormatOptions, FormatReader};
use symphonia::core::io::MediaSourceStream;
use symphonia::default::formats::WavReader;

use crate::{RATE, Resampler};

/// What we write: 16-bit mono.
pub const FORMAT: WavSpec = WavSpec {
    channels: 1,
    sample_rate: RATE,
    bits_per_sample: 16,
    sample_format: SampleFormat::Int,
};
/// Decoded sound is held in memory, at 0.7 GB an hour.
const LONGEST_S: usize = 3 * 3600;

/// Why a WAV file cannot be read or written.
#[derive(Debug, thiserror::Error)]
pub enum WavError {
    #[error("it cannot be written as a WAV file ({0})")]
    Format(#[from] hound::Error),
    #[error("its rate of {0} Hz is not between 4 and 384 kHz")]
    Rate(u32),
    #[error("it is not a WAV file: {0}")]
    Container(&'static str),
    #[error("it is an RF64 or a big-endian file; save it as an ordinary WAV file")]
    Unusual,
    #[error("its sound cannot be decoded ({0}); save it as 16-bit PCM")]
    Coding(String),
    #[error("it holds no sound")]
    Empty,
    #[error("some of its samples are not numbers")]
    NotFinite,
    #[error("it lasts more than three hours")]
    TooLong,
}

impl From<DecodeError> for WavError {
    fn from(error: DecodeError) -> WavError {
        WavError::Coding(error.to_string())
    }
}

/// Reads PCM, float, G.711 and ADPCM, at any rate and with one channel or several. A file that ends
/// early gives what it has.
pub fn decode(bytes: &[u8]) -> Result<Vec<f32>, WavError> {
    let source = MediaSourceStream::new(
        Box::new(Cursor::new(with_true_lengths(bytes)?)),
        Default::default(),
    );
    let mut reader = WavReader::try_new(source, FormatOptions::default())?;
    let track = reader.tracks().first().and_then(|track| track.codec_params.as_ref()?.audio());
    let parameters = track.ok_or(WavError::Empty)?.clone();
    let rate = parameters.sample_rate.unwrap_or(0);
    let mut resampler = Resampler::new(rate, RATE).ok_or(WavError::Rate(rate))?;
    let mut decoder = symphonia::default::get_codecs()
        .make_audio_decoder(&parameters, &AudioDecoderOptions::default())?;
    let mut sound = Vec::new();
    let mut interleaved: Vec<f32> = Vec::new();
    let mut has_samples = false;
    while let Some(packet) = reader.next_packet()? {
        let decoded = decoder.decode(&packet)?;
        let channels = decoded.spec().channels().count().max(1);
        interleaved.resize(decoded.samples_interleaved(), 0.0);
        decoded.copy_to_slice_interleaved(&mut interleaved);
        let mix = |frame: &[f32]| frame.iter().sum::<f32>() / channels as f32;
        let mono: Vec<f32> = interleaved.chunks_exact(channels).map(mix).collect();
        if !mono.iter().all(|sample| sample.is_finite()) {
            return Err(WavError::NotFinite);
        }
        has_samples |= !mono.is_empty();
        resampler.push(&mono, &mut sound);
        if sound.len() > LONGEST_S * RATE as usize {
            return Err(WavError::TooLong);
        }
    }
    if !has_samples {
        return Err(WavError::Empty);
    }
    // Silence pushes the last samples out of the resampler's filter.
    if rate != RATE {
        resampler.push(&vec![0.0; rate as usize / 100], &mut sound);
    }
    Ok(sound)
}

/// A copy of the file's format and samples, with lengths that are true.
///
/// A recorder that writes to a pipe, or that is killed, leaves lengths of zero or far too much, and
/// the decoder would refuse its file.
fn with_true_lengths(bytes: &[u8]) -> Result<Vec<u8>, WavError> {
    let (is_finished, mut rest) = match chunk_header(bytes) {
        Some((b"RIFF", length, body @ [b'W', b'A', b'V', b'E', chunks @ ..])) => {
            (length == body.len(), chunks)
        }
        Some((b"RIFX" | b"RF64" | b"BW64", ..)) => return Err(WavError::Unusual),
        _ => return Err(WavError::Container("it does not begin as one")),
    };
    let mut format = None;
    while let Some((name, length, after)) = chunk_header(rest) {
        let body = after.get(..length).unwrap_or(after);
        match (name, &format) {
            (b"fmt ", _) => format = Some(checked_format(body)?),
            (b"data", None) => break,
            (b"data", Some(format)) => {
                let samples = if length == 0 && !is_finished { after } else { body };
                let chunks = [chunk(b"fmt ", &[format])?, chunk(b"data", &[samples])?];
                return chunk(b"RIFF", &[b"WAVE", &chunks[0], &chunks[1]]);
            }
            _ => {}
        }
        rest = after.get(body.len().next_multiple_of(2)..).unwrap_or_default();
    }
    Err(WavError::Container("its header is damaged or cut short"))
}

/// Bounds the channels and the size of a sample, which the decoder multiplies without a check.
///
/// The decoder also wants an empty extension after a G.711 format, and GStreamer writes none.
fn checked_format(format: &[u8]) -> Result<Vec<u8>, WavError> {
    const A_LAW: u16 = 6;
    const MU_LAW: u16 = 7;
    let field = |at: usize| Some(u16::from_le_bytes(*format.get(at..)?.first_chunk()?));
    let [coding, channels, bits, extension] = [0, 2, 14, 16].map(field);
    match (channels, bits) {
        (Some(1..32), Some(..=64)) => {
            let lacks_extension = matches!(coding, Some(A_LAW | MU_LAW)) && extension.is_none();
            Ok([format, if lacks_extension { &[0; 2] } else { &[] }].concat())
        }
        _ => Err(WavError::Container("its header is damaged or cut short")),
    }
}

/// A chunk's name, the length that it claims, and everything after its header.
fn chunk_header(bytes: &[u8]) -> Option<(&[u8; 4], usize, &[u8])> {
    let (name, rest) = bytes.split_first_chunk()?;
    let (length, after) = rest.split_first_chunk()?;
    Some((name, u32::from_le_bytes(*length) as usize, after))
}

fn chunk(name: &[u8; 4], parts: &[&[u8]]) -> Result<Vec<u8>, WavError> {
    let length: usize = parts.iter().map(|part| part.len()).sum();
    let length = u32::try_from(length).map_err(|_| WavError::TooLong)?.to_le_bytes();
    Ok([&[&name[..], &length], parts].concat().concat())
}

/// Converts a sample to 16 bits, and clips it at full scale.
pub fn to_pcm(sample: f32) -> i16 {
    (sample * 32768.0).round() as i16
}

/// Makes a WAV file of some sound.
pub fn encode(sound: &[f32]) -> Result<Vec<u8>, WavError> {
    let mut bytes = Cursor::new(Vec::new());
    let mut writer = WavWriter::new(&mut bytes, FORMAT)?;
    sound.iter().try_for_each(|sample| writer.write_sample(to_pcm(*sample)))?;
    writer.finalize()?;
    Ok(bytes.into_inner())
}
