namespace Multibat.Core

/// SI units of measure. Values carry them in F#, and are plain doubles in C#.
[<AutoOpen>]
module Units =
    open FSharp.Data.UnitSystems.SI

    [<Measure>]
    type m = UnitNames.metre

    [<Measure>]
    type s = UnitNames.second

    [<Measure>]
    type mol = UnitNames.mole

    [<Measure>]
    type K = UnitNames.kelvin

    [<Measure>]
    type A = UnitNames.ampere

    [<Measure>]
    type V = UnitNames.volt

    [<Measure>]
    type S = UnitNames.siemens

    [<Measure>]
    type J = UnitNames.joule

    /// A length given in micrometres.
    let micrometres (value: float) : float<m> = value * 1e-6<m>

module internal Constants =

    /// C/mol.
    [<Literal>]
    let Faraday = 96485.33212

    /// J/(mol K).
    [<Literal>]
    let Gas = 8.314462618
