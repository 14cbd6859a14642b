//! The GPIO calls in which the kernel writes into the caller's struct.
//!
//! gpiocdev-uapi 0.6 passes those structs by shared reference, so an optimised build may miss the kernel's answer:
//! its requests then return descriptor 0. Only its types are used here.
#![allow(unsafe_code)]

use std::fs::File;
use std::os::fd::{AsRawFd, FromRawFd};

use gpiocdev_uapi::{v1, v2, Error, Result};

/// # Safety
///
/// `T` must be the kernel's struct for the call `number`.
unsafe fn exchange<T>(chip: &File, number: u8, mut argument: T) -> Result<T> {
    let request = nix::request_code_readwrite!(0xb4, number, size_of::<T>());
    // SAFETY: the kernel reads and writes one `T`, which is borrowed exclusively for the call.
    match unsafe { libc::ioctl(chip.as_raw_fd(), request, &raw mut argument) } {
        0 => Ok(argument),
        _ => Err(Error::from_errno()),
    }
}

pub fn line_info_v1(chip: &File, offset: u32) -> Result<v1::LineInfo> {
    // SAFETY: GPIO_GET_LINEINFO_IOCTL takes this struct.
    unsafe { exchange(chip, 2, v1::LineInfo { offset, ..Default::default() }) }
}

pub fn line_info_v2(chip: &File, offset: u32) -> Result<v2::LineInfo> {
    // SAFETY: GPIO_V2_GET_LINEINFO_IOCTL takes this struct.
    unsafe { exchange(chip, 5, v2::LineInfo { offset, ..Default::default() }) }
}

pub fn request_v1(chip: &File, request: v1::HandleRequest) -> Result<File> {
    // SAFETY: GPIO_GET_LINEHANDLE_IOCTL takes this struct, and puts a new descriptor in it.
    unsafe { exchange(chip, 3, request).map(|answer| File::from_raw_fd(answer.fd)) }
}

pub fn request_events_v1(chip: &File, request: v1::EventRequest) -> Result<File> {
    // SAFETY: GPIO_GET_LINEEVENT_IOCTL takes this struct, and puts a new descriptor in it.
    unsafe { exchange(chip, 4, request).map(|answer| File::from_raw_fd(answer.fd)) }
}

pub fn request_v2(chip: &File, request: v2::LineRequest) -> Result<File> {
    // SAFETY: GPIO_V2_GET_LINE_IOCTL takes this struct, and puts a new descriptor in it.
    unsafe { exchange(chip, 7, request).map(|answer| File::from_raw_fd(answer.fd)) }
}
