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
const CHUNK_HEADER_OCTETS: usize = 8;

/// Why a WAV file cannot be read or written.
#[derive(Debug, thiserror::Error)]
pub enum WavError {
    #[error("it cannot be written as a WAV file ({0})")]
    Format(#[from] hound::Error),
    #[error("its rate of {0} Hz is not between 4 and 384 kHz")]
    Rate(u32),
    #[error("it is not a WAV file: {0}")]
    Container(&'static str),
    #[error("its sound cannot be decoded ({0})")]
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

/// Reads PCM, float, G.711 and ADPCM, at any rate and with any number of channels. A file that ends
/// early gives what it has.
pub fn decode(bytes: &[u8]) -> Result<Vec<f32>, WavError> {
    let source =
        MediaSourceStream::new(Box::new(Cursor::new(plain_file(bytes)?)), Default::default());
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

/// A copy of the file with only its format and its samples, and with lengths that are true.
///
/// A recorder that writes to a pipe, or that is killed, leaves lengths of zero or all ones. RF64
/// always does. The decoder would refuse those files, and any with a damaged tag.
fn plain_file(bytes: &[u8]) -> Result<Vec<u8>, WavError> {
    let mut rest = match (bytes.get(..4), bytes.get(8..12)) {
        (Some(b"RIFF" | b"RF64" | b"BW64"), Some(b"WAVE")) => &bytes[12..],
        (Some(b"RIFX"), _) => return Err(WavError::Container("it is big-endian RIFX")),
        _ => return Err(WavError::Container("it does not begin as one")),
    };
    let mut format = None;
    let mut samples = None;
    let mut rf64_length = None;
    while let Some((name, length, after)) = chunk_header(rest) {
        let length = match name {
            b"data" if length == 0 && !begins_with_chunk(after) => after.len(),
            b"data" if length == u32::MAX as usize => rf64_length.unwrap_or(after.len()),
            _ => length,
        };
        let (body, next) = after.split_at(length.min(after.len()));
        match name {
            b"fmt " => format = format.or(Some(body)),
            b"data" => samples = samples.or(Some(body)),
            b"ds64" => rf64_length = data_length_in_ds64(body),
            _ => {}
        }
        // A chunk of odd length is followed by one octet of padding, which some writers leave out.
        let is_padded = length % 2 == 1 && !begins_with_chunk(next);
        rest = next.get(usize::from(is_padded)..).unwrap_or_default();
    }
    let format = format.ok_or(WavError::Container("it does not say how its sound is coded"))?;
    let samples = samples.ok_or(WavError::Empty)?;
    let mut chunks = b"WAVE".to_vec();
    push_chunk(&mut chunks, b"fmt ", &checked_format(format)?)?;
    push_chunk(&mut chunks, b"data", samples)?;
    let mut file = Vec::new();
    push_chunk(&mut file, b"RIFF", &chunks)?;
    Ok(file)
}

/// The format chunk as the decoder wants it: a size of sample such as 12 bits is rounded up to that
/// of its container, and G.711 has the empty extension that some writers leave out.
///
/// The decoder multiplies the channels and the size without a check, so both are bounded here.
fn checked_format(format: &[u8]) -> Result<Vec<u8>, WavError> {
    const PCM: u16 = 1;
    const A_LAW: u16 = 6;
    const MU_LAW: u16 = 7;
    const BITS_AT: usize = 14;
    const EXTENSION_AT: usize = 16;
    let field = |at: usize| Some(u16::from_le_bytes(*format.get(at..)?.first_chunk()?));
    let (Some(coding), Some(1..=64), Some(bits @ ..=64)) = (field(0), field(2), field(BITS_AT))
    else {
        return Err(WavError::Container("its header is damaged"));
    };
    let mut format = format.to_vec();
    match coding {
        PCM => {
            format[BITS_AT..EXTENSION_AT].copy_from_slice(&bits.next_multiple_of(8).to_le_bytes());
        }
        A_LAW | MU_LAW => {
            format.truncate(EXTENSION_AT);
            format.extend(0u16.to_le_bytes());
        }
        _ => {}
    }
    Ok(format)
}

/// A chunk's name, the length that it claims, and everything after its header.
fn chunk_header(bytes: &[u8]) -> Option<(&[u8; 4], usize, &[u8])> {
    let (name, rest) = bytes.split_first_chunk()?;
    let (length, after) = rest.split_first_chunk()?;
    Some((name, u32::from_le_bytes(*length) as usize, after))
}

fn begins_with_chunk(bytes: &[u8]) -> bool {
    chunk_header(bytes).is_some_and(|(name, length, after)| {
        let is_name = name.iter().all(|octet| octet.is_ascii_alphanumeric() || *octet == b' ');
        is_name && (length <= after.len() || name == b"data")
    })
}

fn data_length_in_ds64(body: &[u8]) -> Option<usize> {
    let length = u64::from_le_bytes(*body.get(8..)?.first_chunk()?);
    usize::try_from(length).ok().filter(|length| *length > 0)
}

fn push_chunk(file: &mut Vec<u8>, name: &[u8; 4], body: &[u8]) -> Result<(), WavError> {
    let length = u32::try_from(body.len()).map_err(|_| WavError::TooLong)?;
    file.reserve(CHUNK_HEADER_OCTETS + body.len() + 1);
    file.extend(name);
    file.extend(length.to_le_bytes());
    file.extend(body);
    file.resize(file.len().next_multiple_of(2), 0);
    Ok(())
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
