/// Reads protocol steps in PyBaMM's wording.
module internal Multibat.Core.ProtocolText

open System
open System.Globalization
open System.Text.RegularExpressions

let private number = @"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?"

let private options: RegexOptions = RegexOptions.IgnoreCase ||| RegexOptions.CultureInvariant
let private patterns = Collections.Concurrent.ConcurrentDictionary<string, Regex>()

/// A file name may contain the words that separate clauses, so it is matched first, up to its extension.
let private fileName = Regex(@"^\s*follow\s+.*?\.[a-z]+['""]?(?=\s|$)", options)

let private clauseBreak =
    Regex(@"\s+or\s+|\s+(?=(?:for|until|keeping)\b)|(?:\s+|(?<=\S))(?=\([^()]*period\s*\))", options)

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
    | "k" -> 1e3
    | "m" -> 1e-3
    | "c" -> 1e-2
    | "n" -> 1e-9
    | "p" -> 1e-12
    | _ -> 1e-6

/// The factor to SI of a symbol with a prefix, and whether it is over an area, as in "mA/cm2".
let private (|Unit|_|) (symbol: string) (text: string) : (float * bool) option =
    let alone = "([kmuµμnp]?)" + symbol
    let overArea = alone + @"(?:\s*/\s*([cm]?)m\^?[2²]|[\s.·*]*([cm]?)m\^?(?:-2|⁻²))"
    match text with
    | Like overArea [ scale; per; inverse ] -> Some(prefix scale / prefix (per + inverse) ** 2.0, true)
    | Like alone [ scale ] -> Some(prefix scale, false)
    | _ -> None

/// The load that a number stands for in a unit such as "mA/cm2", "A", "C" or "kW".
let demandUnit (unit: string) : (float -> Demand) option =
    match unit with
    | Unit "A" (factor, true) -> Some(fun size -> Demand.Current(Current.Density(size * factor * 1.0<A / m^2>)))
    | Unit "A" (factor, false) -> Some(fun size -> Demand.Current(Current.Total(size * factor * 1.0<A>)))
    | Unit "W" (factor, true) -> Some(fun size -> Demand.WattsPerArea(size * factor))
    | Unit "W" (factor, false) -> Some(fun size -> Demand.Watts(size * factor))
    | Unit "(?:Ohms?|Ω|Ω)" (factor, false) ->
        Some(fun size -> Demand.Ohms(size * (if unit.StartsWith 'M' then 1e6 else factor)))
    | Like "C(?:-?rate)?" [] -> Some(Current.CRate >> Demand.Current)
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

let private (|AsDemand|_|) (text: string) : Demand option =
    match text with
    | Like @"(#)?\s*C\s*/\s*(#)" [ times; divisor ] ->
        Some(Demand.Current(Current.CRate((if times = "" then 1.0 else value times) / value divisor)))
    | Like @"(#)\s*(.+?)" [ size; unit ] -> demandUnit unit |> Option.map (fun make -> make (value size))
    | _ -> None

let private (|AsVoltage|_|) (text: string) : float<V> option =
    match text with
    | Like @"(#)\s*(m?)V" [ size; scale ] -> Some(value size * prefix scale * 1.0<V>)
    | _ -> None

let private (|AsTime|_|) (text: string) : float<s> option =
    match text with
    | Like @"(#)\s*(.+?)" [ size; unit ] -> timeUnit unit |> Option.map (fun seconds -> value size * seconds)
    | _ -> None

let private verb (direction: Direction) : string =
    match direction with
    | Charge -> "Charge"
    | Discharge -> "Discharge"
    | Lithiate -> "Lithiate"
    | Delithiate -> "Delithiate"

let private (|AsDirection|_|) (text: string) : Direction option =
    [ Charge; Discharge; Lithiate; Delithiate ]
    |> List.tryFind (fun direction -> String.Equals(verb direction, text, StringComparison.OrdinalIgnoreCase))

let rec private cutoffOf (text: string) : Cutoff option =
    match text with
    | Like "plating" [] -> Some Cutoff.plating
    | Like @"detectable\s+plating" [] -> Some Cutoff.detectablePlating
    | AsVoltage voltage -> Some(Cutoff.voltage voltage)
    // PyBaMM counts a charging current as negative, so its size falls where the current rises.
    | Like @"<=?\s*-(.+?)" [ AsDemand(Demand.Current current) ] -> Some(Cutoff.above (Cutoff.current current))
    | Like @">=?\s*-(.+?)" [ AsDemand(Demand.Current current) ] -> Some(Cutoff.below (Cutoff.current current))
    | Like @"<=?\s*([^<>]+?)" [ rest ] when (cutoffOf rest).IsSome -> cutoffOf rest |> Option.map Cutoff.below
    | Like @">=?\s*([^<>]+?)" [ rest ] when (cutoffOf rest).IsSome -> cutoffOf rest |> Option.map Cutoff.above
    | Like @"(#)\s*%\s*(?:SOC|state\s+of\s+charge)" [ size ] -> Some(Cutoff.stateOfCharge (value size / 100.0))
    | Like @"(#)\s*([kmuµμnp]?)A[\s.·]?h" [ size; scale ] ->
        Some(Cutoff.capacity (value size * prefix scale * 3600.0<A s>))
    | AsDemand(Demand.Current current) -> Some(Cutoff.current current)
    | _ -> None

let private (|AsCutoff|_|) (text: string) : Cutoff option = cutoffOf text

/// The cutoffs in words such as "3 V or 80 % SOC".
let cutoffs (text: string) : Cutoff list =
    [ for clause in clauseBreak.Split(decimalComma.Replace(text, ".")) ->
          match clause with
          | Like @"(?:until\s*)?(.+?)" [ AsCutoff cutoff ] -> cutoff
          | _ ->
              Protocol.refuse
                  $"cannot end at \"{clause}\". Examples are \"3 V\", \"80 %% SOC\", \"1.5 Ah\" and \"plating\"." ]

let private drive (profile: string -> ProtocolStep) (text: string) : ProtocolStep =
    match text with
    | Like "rest" [] -> Protocol.delithiate (Current.CRate 0.0)
    | Like @"(?:hold|charge|discharge|lithiate|delithiate)\s+at\s+(.+?)" [ AsVoltage voltage ] -> Protocol.hold voltage
    | Like @"(\w+)\s+at\s+(.+?)" [ AsDirection direction; AsDemand demand ] -> Protocol.constant direction demand
    | Like @"follow\s+(.+?)" [ name ] -> profile (name.Trim('"', '\''))
    | _ ->
        Protocol.refuse
            "starts with Charge, Discharge, Lithiate or Delithiate at a current (A/m2, mA/cm2, A or C), a power (W or \
             W/m2) or a resistance (Ohm), with Hold at a voltage, Rest, or Follow."

let private ending (step: ProtocolStep) (clause: string) : ProtocolStep =
    match clause with
    | Like @"for\s+(.+?)" [ AsTime duration ] when step.Duration.IsNone -> Protocol.lasting duration step
    | Like @"\((.+?)\s*period\s*\)" [ AsTime period ] -> Protocol.withPeriod period step
    | Like @"keeping\s+(?:the\s+)?plating\s+overpotential\s*(?:above|>=?)\s*(.+?)" [ AsVoltage bound ] ->
        Protocol.keepingOverpotentialAbove bound step
    | Like @"(?:until\s*)?(.+?)" [ AsCutoff cutoff ] -> Protocol.untilCutoff cutoff step
    | Like @".*\sat\s+#\s*(?:[o°]C|K)" [] -> Protocol.refuse "has no temperature of its own. Set cell.temperature_K."
    | _ ->
        Protocol.refuse
            $"ends with one duration (s, min, h), or until a voltage, a current, a state of charge (%% SOC), a \
              capacity (Ah) or plating, and \"{clause}\" is none of these."

/// A step is a drive and its endings. `profile` loads the file that a "Follow" step names.
let parse (profile: string -> ProtocolStep) (text: string) : Result<ProtocolStep, string> =
    try
        if text.Length > 1000 then
            Protocol.refuse "has at most 1000 characters."
        let name = fileName.Match(text).Value
        let clauses = clauseBreak.Split(decimalComma.Replace(text.Substring name.Length, "."))
        let step = clauses |> Array.tail |> Array.fold ending (drive profile (name + clauses[0]))
        if step.Duration.IsNone && step.Cutoffs.IsEmpty && not step.Drive.IsProfile then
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

let private writeCutoff (cutoff: Cutoff) : string =
    let side = cutoff.Rising |> Option.fold (fun _ rising -> if rising then "> " else "< ") ""
    match cutoff.Goal with
    | Goal.Voltage voltage -> $"until {side}{exact voltage} V"
    | Goal.Current current -> $"until {side}{writeCurrent current}"
    | Goal.Plating -> "until plating"
    | Goal.DetectablePlating -> "until detectable plating"
    | Goal.StateOfCharge share -> $"until {side}{exact (100.0 * share)} %% SOC"
    | Goal.Charge charge -> $"until {exact (charge / 3600.0)} Ah"

let private writeDemand (demand: Demand) : string =
    match demand with
    | Demand.Current current -> writeCurrent current
    | Demand.Watts value -> $"{exact value} W"
    | Demand.WattsPerArea value -> $"{exact value} W/m2"
    | Demand.Ohms value -> $"{exact value} Ohm"

let private writeDrive (drive: Drive) (ends: string) : string =
    let sample (condition: OperatingPoint -> float) (k: int) : float =
        condition (OperatingPoint(1.7 ** float (k % 16) * float (k % 3 - 1), 0.1 * float k - 0.2, 0.3 - 0.01 * float k))
    let numbers (span: float<s>, demand: Demand) : float list =
        [ float span
          demand.Size
          match demand with
          | Demand.Current(Current.CRate _) -> 0.0
          | Demand.Current(Current.Total _) -> 1.0
          | Demand.Current _ -> 2.0
          | _ -> if demand.IsWatts then 3.0 else 4.0 ]
    match drive with
    | Constant(direction, demand) -> $"{verb direction} at {writeDemand demand} {ends}"
    | Guarded(direction, current, bound) ->
        $"{verb direction} at {writeCurrent current} keeping plating overpotential above {exact bound} V {ends}"
    | Hold voltage -> $"Hold at {exact voltage} V {ends}"
    | Root condition -> $"<regulated {Digest.ofNumbers (List.init 50 (sample condition))} {ends}>"
    | Profile(direction, pieces) -> $"<profile {verb direction} {Digest.ofNumbers (Seq.collect numbers pieces)} {ends}>"

/// The words that `parse` reads back as the same step. A profile or a regulated step has none: its text is a digest
/// in angle brackets.
let write (step: ProtocolStep) : string =
    let ends =
        [ for duration in Option.toList step.Duration -> $"for {exact duration} s"
          yield! List.map writeCutoff step.Cutoffs ]
    let period = step.Parts.Period |> Option.fold (fun _ given -> $" ({exact given} s period)") ""
    writeDrive step.Drive (String.concat " or " ends + period)

/// The words that `cutoffs` reads back.
let writeCutoffs (all: Cutoff list) : string =
    all |> List.map writeCutoff |> String.concat " or "
