namespace Multibat.Core

/// How far a run has taken the concentrations at which one material's table is read.
type internal Excursion =
    {
        Table: Measured.Tabulated
        /// The smallest and the largest argument so far.
        Reached: float * float
        /// The time at which it first left the table, in seconds.
        Left: float option
    }

/// Tracks whether a full run's concentrations leave the range of the materials' tables.
module internal Excursions =

    let start (model: CellModel) : Excursion list =
        [ for table in Measured.tables model -> { Table = table; Reached = (infinity, -infinity); Left = None } ]

    /// The media whose concentration is a table's argument, and the concentration at which that is 1.
    let private argumentOf (chemistry: Chemistry) (key: string) : Medium list * float =
        match chemistry.Materials |> Array.tryFindIndex (fun own -> key.StartsWith $"{own.Table}.") with
        | Some material ->
            [ Chemistry.mediumOf chemistry.Sides material ], float chemistry.Actives[material].MaxConcentration
        | None -> [ Medium.Pore; Medium.Separator ], 1.0

    /// Widens the ranges by the concentrations of an accepted state.
    let widen
        (workers: Workers)
        (layout: Layout, chemistry: Chemistry)
        (time: float, c: float[])
        (excursions: Excursion list)
        : Excursion list =
        let ranges = System.Collections.Generic.Dictionary<Medium, float * float>()
        let rangeOf (medium: Medium) : float * float =
            let nodes = layout.Nodes[int medium]
            let most (sign: float) : float =
                Loops.largest workers nodes.Length (fun k -> sign * c[nodes[k]])
            if not (ranges.ContainsKey medium) then
                ranges[medium] <- -(most -1.0), most 1.0
            ranges[medium]
        [ for own in excursions ->
              let media, unit = argumentOf chemistry own.Table.Key
              let lows, highs = media |> List.map rangeOf |> List.unzip
              let reached = min (fst own.Reached) (List.min lows / unit), max (snd own.Reached) (List.max highs / unit)
              { own with
                  Reached = reached
                  Left =
                      if own.Left.IsNone && Measured.leaves own.Table reached then
                          Some time
                      else
                          own.Left } ]

    let diagnostics (excursions: Excursion list) : Diagnostic list =
        [ for own in excursions do
              for time in Option.toList own.Left -> Measured.overrun own.Table own.Reached time ]

    let save (archive: Archive) (excursions: Excursion list) : unit =
        for own in excursions do
            archive.Put(
                $"reached.{own.Table.Key}",
                [| fst own.Reached; snd own.Reached; yield! Option.toList own.Left |]
            )

    /// A checkpoint of release 1 or 2 holds none, so they then start from its time.
    let restore (archive: Archive) (excursions: Excursion list) : Excursion list =
        [ for own in excursions ->
              match archive.Find<float> $"reached.{own.Table.Key}" with
              | [||] -> own
              | stored -> { own with Reached = (stored[0], stored[1]); Left = Array.tryItem 2 stored } ]
