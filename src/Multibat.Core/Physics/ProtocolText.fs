/// Reads protocol steps in PyBaMM's wording.
module internal Multibat.Core.ProtocolText

open System
open System.Globalization
open System.Text.RegularExpressions

let private number = @"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?"

let private options: RegexOptions = RegexOptions.IgnoreCase ||| RegexOptions.CultureInvariant
let private patterns = Collections.Concurrent.ConcurrentDictionary<string, Regex>()

/// A file name may hold the words that part the clauses, so it is set aside up to its extension.
let private fileName = Regex(@"^\s*follow\s+.*?\.[a-z]+['""]?(?=\s|$)", options)

let private clauseBreak = Regex(@"\s+or\s+|\s+(?=(?:for|until)\s)", options)

/// A decimal comma. One before exactly three digits could also group thousands, and is left to be refused.
let private decimalComma = Regex(@"(?<=(?<![0-9])0),(?=[0-9])|(?<=[0-9]),(?=[0-9])(?![0-9]{3}(?![0-9]))", options)

/// The groups of a pattern that matches the whole text, in any letter case. # stands for a number.
let private (|Like|_|) (pattern: string) (text: string) : string list option =
    let found =
        patterns.GetOrAdd(pattern, (fun key -> Regex(@"^\s*" + key.Replace("#", number) + @"\s*$", options))).Match text
    if found.Success then
        Some [ for group in Seq.tail found.Groups -> group.Value ]
    else
        None

let private value (text: string) : float =
    Double.Parse(text, CultureInfo.InvariantCulture)

let private prefix (text: string) : float =
    match text.ToLowerInvariant() with
    | "" -> 1.0
    | "m" -> 1e-3
    | "c" -> 1e-2
    | "n" -> 1e-9
    | "p" -> 1e-12
    | _ -> 1e-6

/// The current that a number stands for in a unit such as "mA/cm2", "A" or "C".
let currentUnit (unit: string) : (float -> Current) option =
    match unit with
    | Like @"([muµμnp]?)A(?:\s*/\s*([cm]?)m\^?[2²]|[\s.·*]*([cm]?)m\^?(?:-2|⁻²))" [ scale; per; inverse ] ->
        let factor = prefix scale / prefix (per + inverse) ** 2.0
        Some(fun size -> Current.Density(size * factor * 1.0<A / m^2>))
    | Like "([muµμnp]?)A" [ scale ] -> Some(fun size -> Current.Total(size * prefix scale * 1.0<A>))
    | Like "C(?:-?rate)?" [] -> Some Current.CRate
    | _ -> None

/// The seconds in a unit such as "s", "min" or "hours".
let timeUnit (unit: string) : float<s> option =
    match unit with
    | Like "(?:ms|milliseconds?)" [] -> Some 1e-3<s>
    | Like "(?:s|secs?|seconds?)" [] -> Some 1.0<s>
    | Like "(?:m|mins?|minutes?)" [] -> Some 60.0<s>
    | Like "(?:h|hrs?|hours?)" [] -> Some 3600.0<s>
    | Like "(?:d|days?)" [] -> Some 86400.0<s>
    | _ -> None

let private (|AsCurrent|_|) (text: string) : Current option =
    match text with
    | Like @"(#)?\s*C\s*/\s*(#)" [ times; divisor ] ->
        Some(Current.CRate((if times = "" then 1.0 else value times) / value divisor))
    | Like @"(#)\s*(.+?)" [ size; unit ] -> currentUnit unit |> Option.map (fun make -> make (value size))
    | _ -> None

let private (|AsVoltage|_|) (text: string) : float<V> option =
    match text with
    | Like @"(#)\s*(m?)V" [ size; scale ] -> Some(value size * prefix scale * 1.0<V>)
    | _ -> None

let private (|AsTime|_|) (text: string) : float<s> option =
    match text with
    | Like @"(#)\s*(.+?)" [ size; unit ] -> timeUnit unit |> Option.map (fun seconds -> value size * seconds)
    | _ -> None

let private drive (profile: string -> ProtocolStep) (text: string) : ProtocolStep =
    match text with
    | Like "rest" [] -> Protocol.delithiate (Current.CRate 0.0)
    | Like @"hold\s+at\s+(.+?)" [ AsVoltage voltage ] -> Protocol.hold voltage
    | Like @"charge\s+at\s+(.+?)" [ AsCurrent current ] -> Protocol.charge current
    | Like @"discharge\s+at\s+(.+?)" [ AsCurrent current ] -> Protocol.discharge current
    | Like @"lithiate\s+at\s+(.+?)" [ AsCurrent current ] -> Protocol.lithiate current
    | Like @"delithiate\s+at\s+(.+?)" [ AsCurrent current ] -> Protocol.delithiate current
    | Like @"follow\s+(.+?)" [ name ] -> profile (name.Trim('"', '\''))
    | _ ->
        Protocol.refuse
            "starts with Charge, Discharge, Lithiate or Delithiate at a current (A/m2, mA/cm2, A or C), \
             Hold at a voltage, Rest, or Follow."

let private ending (step: ProtocolStep) (clause: string) : ProtocolStep =
    match clause with
    | Like @"for\s+(.+?)" [ AsTime duration ] when step.Duration.IsNone -> Protocol.lasting duration step
    | Like @"(?:until\s+)?plating" [] -> Protocol.until Limit.Plating step
    | Like @"(?:until\s+)?(.+?)" [ AsVoltage voltage ] -> Protocol.until (Limit.Voltage voltage) step
    | Like @"(?:until\s+)?(.+?)" [ AsCurrent current ] -> Protocol.until (Limit.Current current) step
    | _ ->
        Protocol.refuse
            $"ends with one duration (s, min, h), or until a voltage, a current or plating, \
              and \"{clause}\" is none of these."

/// A step is a drive and its endings. `profile` loads the file that a "Follow" step names.
let parse (profile: string -> ProtocolStep) (text: string) : Result<ProtocolStep, string> =
    try
        if text.Length > 1000 then
            Protocol.refuse "has at most 1000 characters."
        let name = fileName.Match(text).Value
        let clauses = clauseBreak.Split(decimalComma.Replace(text.Substring name.Length, "."))
        let step = clauses |> Array.tail |> Array.fold ending (drive profile (name + clauses[0]))
        if step.Duration.IsNone && step.Limits.IsEmpty && not step.Drive.IsProfile then
            Protocol.refuse "needs an end: \"for\" a time, or \"until\" a limit."
        Ok step
    with :? InputException as error when error.Key = "protocol.steps" ->
        Error(
            $"\"{text}\" is no valid step: a step{error.Message.Substring error.Key.Length} "
            + "Examples are \"Delithiate at 100 A/m2 for 60 s\", \"Charge at 2C until 4.2 V\" and \"Rest for 10 \
               minutes\"."
        )

let private exact (value: float<'U>) : string =
    (float value).ToString("R", CultureInfo.InvariantCulture)

let private writeCurrent (current: Current) : string =
    match current with
    | Current.Density value -> $"{exact value} A/m2"
    | Current.Total value -> $"{exact value} A"
    | Current.CRate value -> $"{exact value} C"

/// The words that `parse` reads back as the same step. A profile or a regulated step has none: its text is a digest
/// in angle brackets.
let write (step: ProtocolStep) : string =
    let ends =
        [ for duration in Option.toList step.Duration -> $"for {exact duration} s"
          for limit in step.Limits ->
              match limit with
              | Limit.Voltage voltage -> $"until {exact voltage} V"
              | Limit.Current current -> $"until {writeCurrent current}"
              | Limit.Plating -> "until plating" ]
        |> String.concat " or "
    let sample (condition: OperatingPoint -> float) (k: int) : float =
        condition (OperatingPoint(1.7 ** float (k % 16) * float (k % 3 - 1), 0.1 * float k - 0.2, 0.3 - 0.01 * float k))
    match step.Drive with
    | Constant(direction, current) -> $"{direction} at {writeCurrent current} {ends}"
    | Hold voltage -> $"Hold at {exact voltage} V {ends}"
    | Root condition -> $"<regulated {Digest.ofNumbers (List.init 50 (sample condition))} {ends}>"
    | Profile(direction, pieces) ->
        let numbers (span: float<s>, current: Current) : float list =
            [ float span
              Protocol.size current
              (if current.IsCRate then 0.0
               elif current.IsTotal then 1.0
               else 2.0) ]
        $"<profile {direction} {Digest.ofNumbers (Seq.collect numbers pieces)} {ends}>"
