namespace Multibat.Core

/// How serious a diagnostic is.
type DiagnosticLevel =
    /// It tells what was assumed, changed or found.
    | Note = 0
    /// It tells why a result should not be trusted.
    | Warning = 1

/// What follows from a kind of diagnostic.
[<RequireQualifiedAccess>]
type internal Consequence =
    /// A note that changes no answer. Unless all notes are asked for, it is only counted.
    | Routine
    /// A note that may change the answer.
    | Note
    /// A note of why a run ended early. Its row in the table of runs has the same cause.
    | Stop
    /// A warning that holds for the full model too.
    | Warning
    /// A warning against a reduced run, which the full model would mend.
    | Doubt

/// A kind of diagnostic. `Codes` lists them.
type internal DiagnosticKind = { Code: string; Consequence: Consequence }

/// One note or warning about a problem or its run. Decide by its code, as the words of its text may change.
[<Sealed>]
type Diagnostic internal (kind: DiagnosticKind, time: float option, text: string) =
    /// Whether it is a note or a warning.
    member _.Level: DiagnosticLevel =
        match kind.Consequence with
        | Consequence.Warning
        | Consequence.Doubt -> DiagnosticLevel.Warning
        | _ -> DiagnosticLevel.Note

    /// A stable word, such as "grid-too-coarse". docs/diagnostics.md lists them.
    member _.Code: string = kind.Code

    /// The time of the run from which it applies, if it has one.
    member _.Time: float<s> option = time |> Option.map ((*) 1.0<s>)

    /// The cause, and the remedy if there is one.
    member _.Text: string = text

    /// Whether it changes no answer.
    member _.IsRoutine: bool = kind.Consequence.IsRoutine

    member internal _.Kind: DiagnosticKind = kind

    member internal _.WithText(other: string) : Diagnostic = Diagnostic(kind, time, other)

    override _.ToString() : string = text

    override _.Equals(other: obj) : bool =
        match other with
        | :? Diagnostic as own -> own.Kind = kind && own.Text = text && Option.map float own.Time = time
        | _ -> false

    override _.GetHashCode() : int = hash (kind.Code, text)

type internal DiagnosticKind with
    /// A diagnostic of this kind that holds at all times.
    member this.Say(text: string) : Diagnostic = Diagnostic(this, None, text)

    /// One that holds from a time of the run on, in seconds. NaN stands for a time that is not known.
    member this.SayFrom(time: float, text: string) : Diagnostic =
        Diagnostic(this, Some time |> Option.filter System.Double.IsFinite, text)
