/// Short names for values that have no text.
module internal Multibat.Core.Digest

open System

let ofBytes (bytes: ReadOnlySpan<byte>) : string =
    Convert.ToHexStringLower(Security.Cryptography.SHA256.HashData bytes, 0, 8)

/// Of numbers to 12 digits, so that a last bit does not count.
let ofNumbers (values: float seq) : string =
    let text = values |> Seq.map _.ToString("G12", Globalization.CultureInfo.InvariantCulture) |> String.concat " "
    ofBytes (ReadOnlySpan(Text.Encoding.UTF8.GetBytes text))
