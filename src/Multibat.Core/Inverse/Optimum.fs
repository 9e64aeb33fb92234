namespace Multibat.Core

open System.Collections.Generic

/// The best point of a search under bounds.
[<Sealed>]
type Optimum internal (ranges: Range list, point: float[], aim: float, isFeasible: bool) =

    /// By the names of the ranges.
    member val Values: IReadOnlyDictionary<string, float> =
        readOnlyDict [ for k, range in List.indexed ranges -> range.Name, UnitCube.valueAt range point[k] ]

    /// The aim's value there.
    member _.Aim: float = aim

    /// Whether it keeps all bounds. If none does, it is the point that misses them least.
    member _.IsFeasible: bool = isFeasible
