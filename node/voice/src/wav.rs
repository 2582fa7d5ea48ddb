//! WAV files in memory, as our mono samples.

use std::io::Cursor;

use hound::{SampleFormat, WavReader, WavSpec, WavWriter};

use crate::{RATE, Resampler};

/// What we write: 16-bit mono.
pub const FORMAT: WavSpec = WavSpec {
    channels: 1,
    sample_rate: RATE,
    bits_per_sample: 16,
    sample_format: SampleFormat::Int,
};

#[derive(Debug, thiserror::Error)]
pub enum WavError {
    #[error("it is not a WAV file of integer or float samples ({0})")]
    Format(#[from] hound::Error),
    #[error("its rate of {0} Hz is not between 4 and 384 kHz")]
    Rate(u32),
}

/// Reads any rate and any number of channels. A file that ends early gives what it has.
pub fn decode(bytes: &[u8]) -> Result<Vec<f32>, WavError> {
    let mut reader = WavReader::new(Cursor::new(bytes))?;
    let spec = reader.spec();
    let samples: Vec<f32> = match spec.sample_format {
        SampleFormat::Float => reader.samples().map_while(Result::ok).collect(),
        SampleFormat::Int => {
            let full_scale = 2f32.powi(i32::from(spec.bits_per_sample) - 1);
            reader
                .samples::<i32>()
                .map_while(Result::ok)
                .map(|sample| sample as f32 / full_scale)
                .collect()
        }
    };
    let channels = usize::from(spec.channels.max(1));
    let mono: Vec<f32> = samples
        .chunks_exact(channels)
        .map(|all| all.iter().sum::<f32>() / channels as f32)
        .collect();
    let mut resampler =
        Resampler::new(spec.sample_rate, RATE).ok_or(WavError::Rate(spec.sample_rate))?;
    let mut sound = Vec::new();
    resampler.push(&mono, &mut sound);
    if spec.sample_rate != RATE {
        resampler.push(&vec![0.0; spec.sample_rate as usize / 100], &mut sound);
    }
    Ok(sound)
}

pub fn to_pcm(sample: f32) -> i16 {
    (sample * 32768.0).round() as i16
}

pub fn encode(sound: &[f32]) -> Result<Vec<u8>, WavError> {
    let mut bytes = Cursor::new(Vec::new());
    let mut writer = WavWriter::new(&mut bytes, FORMAT)?;
    sound.iter().try_for_each(|sample| writer.write_sample(to_pcm(*sample)))?;
    writer.finalize()?;
    Ok(bytes.into_inner())
}
