namespace Multibat.Core

/// Turns a protocol into stages for one cell.
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Schedule =

    /// The cell's voltage at rest may lie this many volts outside its bounds.
    let private restSlack = 0.1

    /// Refuses a first step that moves away from its voltage limit, unless a later one turns round, and a charge limit
    /// below a discharge limit.
    let private checkDirections (rest: float) (stages: Stage[]) : unit =
        let limits (rising: bool) (among: Stage[]) : float list =
            [ for stage in among do
                  for limit in stage.Limits do
                      match limit with
                      | Volts(voltage, Some up) when up = rising -> voltage
                      | _ -> () ]
        let first = Array.truncate 1 stages
        let passed =
            List.filter (fun v -> v < rest) (limits true first)
            @ List.filter (fun v -> v > rest) (limits false first)
        let keepsOn (stage: Stage) : bool =
            stage.Control.Density.IsSome && stage.Control.Sign * stages[0].Control.Sign >= 0.0
        if not passed.IsEmpty && Array.forall keepsOn stages then
            Require.fail
                "protocol.steps"
                $"starts at {Require.show rest} V and moves away from the limit of {Require.show passed.Head} V \
                  in step 1. Change its direction, the limit, or the initial stoichiometry."
        match limits true stages, limits false stages with
        | _ :: _ as upper, (_ :: _ as lower) when List.max upper < List.min lower ->
            Require.fail
                "protocol.steps"
                $"raises the voltage only to {Require.show (List.max upper)} V, \
                  but lowers it only to {Require.show (List.min lower)} V. Are the limits swapped?"
        | _ -> ()

    /// The sign of a step's current, or for a profile the sign of its net charge.
    let private signOf (rating: Rating) (stages: Stage[]) : float =
        stages
        |> Array.sumBy (fun stage -> stage.Duration * stage.Control.Guess(0.0, rating.RestVoltage))
        |> sign
        |> float

    let private exitsOf
        (rating: Rating)
        (steps: Stage[][], signs: float[])
        (repeats: Rounds.Placed list)
        : Exit list[] =
        let exits = Array.create signs.Length []
        for placed in repeats |> List.filter (fun placed -> not placed.Repeat.Cutoffs.IsEmpty) |> List.rev do
            let isSteady = steps[placed.First .. placed.After - 1] |> Array.forall (fun own -> own.Length = 1)
            let sign = if isSteady then Array.sum (Rounds.signsIn signs placed) else 0.0
            let exit =
                { First = placed.First
                  After = placed.After
                  Thresholds = Stages.thresholds rating placed.First sign placed.Repeat.Cutoffs }
            for step in placed.First .. placed.After - 1 do
                exits[step] <- exit :: exits[step]
        exits

    let create (rating: Rating) (protocol: ProtocolStep seq) : Schedule =
        let known = System.Collections.Generic.OrderedDictionary<ProtocolStep, Stage[] * float>()
        let shared (index: int) (step: ProtocolStep) : Stage[] * float =
            if not (known.ContainsKey step) then
                let stages = Stages.ofStep rating index step
                known[step] <- stages, signOf rating stages
            known[step]
        let given = Array.ofSeq protocol
        let steps, signs = given |> Array.mapi shared |> Array.unzip
        if steps.Length = 0 then
            Protocol.refuse "is empty. An example is steps = [\"Delithiate at 100 A/m2 for 60 s\"]."
        if (steps |> Array.sumBy _.LongLength) > 2_000_000_000L then
            Protocol.refuse "has more than two billion rows in all its profiles. Repeat it less often."
        let voltage = rating.RestVoltage
        if voltage < rating.MinVoltage - restSlack || voltage > rating.MaxVoltage + restSlack then
            Require.fail
                "cell.initial_stoichiometry"
                $"gives {Require.show voltage} V at rest, outside cell.min_voltage_V and cell.max_voltage_V. \
                  Change one of the three."
        checkDirections voltage (known.Values |> Seq.map fst |> Array.concat)
        let repeats = Rounds.find given
        Schedule(steps, Rounds.cycles signs repeats, exitsOf rating (steps, signs) repeats)
