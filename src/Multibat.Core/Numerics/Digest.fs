/// Short checksums: the first 8 bytes of a SHA-256 hash, in hexadecimal.
module internal Multibat.Core.Digest

open System

let ofBytes (bytes: ReadOnlySpan<byte>) : string =
    Convert.ToHexStringLower(Security.Cryptography.SHA256.HashData bytes, 0, 8)

/// The checksum of numbers rounded to 12 digits, so that a difference in the last bit does not change it.
let ofNumbers (values: float seq) : string =
    let text = values |> Seq.map _.ToString("G12", Globalization.CultureInfo.InvariantCulture) |> String.concat " "
    ofBytes (ReadOnlySpan(Text.Encoding.UTF8.GetBytes text))
