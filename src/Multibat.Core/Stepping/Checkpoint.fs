/// Stores an integrator state as arrays, so that a run can continue in another process.
module internal Multibat.Core.Checkpoint

let private ofReading (r: Reading) : float[] =
    [| r.Time; r.Voltage; r.Current; r.Overpotential; r.StateOfCharge; r.Plated; r.Charge; r.Dead |]

let private toReading (v: float[]) : Reading =
    { Time = v[0]
      Voltage = v[1]
      Current = v[2]
      Overpotential = v[3]
      StateOfCharge = v[4]
      Plated = v[5]
      Dead = defaultArg (Array.tryItem 7 v) 0.0
      Charge = v[6] }

let private ofOnset (o: PlatingOnset) : float[] =
    [| float o.Time
       o.StateOfCharge
       float o.Depth
       float o.Voxel.X
       float o.Voxel.Y
       float o.Voxel.Z |]

/// The archive shares the integrator state's arrays. `stored` puts a state into the order that checkpoints use.
let save (stored: State -> State) (integrator: IntegratorState) : Archive =
    let archive = Archive()
    archive.Put(
        "counts",
        [| integrator.Stage
           integrator.Past.Length
           integrator.StallCount
           (if integrator.Consistent then 1 else 0)
           (if integrator.Uncontrolled then 1 else 0)
           integrator.Cycle |]
    )
    archive.Put("entered", Array.ofList integrator.Entered)
    archive.Put("proposal", [| integrator.Proposal |])
    archive.Put("origin", Option.toArray integrator.Origin)
    archive.Put(
        "skipped",
        integrator.Skipped |> Option.toArray |> Array.collect (fun own -> [| own.Count; own.FirstStep |])
    )
    archive.Put("skipped_time", integrator.Skipped |> Option.toArray |> Array.map _.FirstTime)
    archive.Put(
        "bounds_passed",
        integrator.BoundsPassed |> Option.toArray |> Array.collect (fun own -> [| own.Volts; own.Since |])
    )
    archive.Put("start", integrator.Start |> Option.toArray |> Array.collect ofReading)
    archive.Put("onset", integrator.Onset |> Option.toArray |> Array.collect ofOnset)
    for k, (reading, state) in List.indexed integrator.Past do
        archive.Put($"past{k}.reading", ofReading reading)
        (stored state).Arrays
        |> Array.iteri (fun block values -> archive.Put($"past{k}.state{block}", values))
    archive

/// Raises FormatException if the states are not shaped like `like`, which is in the stored order. `restored` puts each
/// state into the model's order. A checkpoint may lack the site guesses, which are then copied from `like`.
let load (archive: Archive) (like: State) (restored: State -> State) : IntegratorState =
    let counts, start, onset = archive.Get<int> "counts", archive.Get<float> "start", archive.Get<float> "onset"
    let point (k: int) : Reading * State =
        let read (block: int) (own: float[]) : float[] =
            let name = $"past{k}.state{block}"
            if block > like.Differential.Length && not (archive.Arrays.ContainsKey name) then
                Array.copy own
            else
                archive.Get<float> name
        let arrays, potentials = Array.mapi read like.Arrays, like.Differential.Length
        if Array.map Array.length arrays <> Array.map Array.length like.Arrays then
            raise (System.FormatException "it belongs to another cell")
        toReading (archive.Get<float> $"past{k}.reading"),
        restored
            { Differential = arrays[.. potentials - 1]
              Potentials = arrays[potentials]
              SiteGuesses = arrays[potentials + 1] }
    { Stage = counts[0]
      Start = if start.Length = 0 then None else Some(toReading start)
      Origin = archive.Find<float> "origin" |> Array.tryHead
      Proposal = (archive.Get<float> "proposal")[0]
      Past = List.init counts[1] point
      Entered = List.ofArray (archive.Find<float> "entered")
      Cycle = defaultArg (Array.tryItem 5 counts) 0
      Consistent = counts[3] = 1
      Uncontrolled = Array.tryItem 4 counts = Some 1
      Onset =
        if onset.Length = 0 then
            None
        else
            Some
                { Time = onset[0] * 1.0<s>
                  StateOfCharge = onset[1]
                  Depth = onset[2] * 1.0<m>
                  Voxel = { X = int onset[3]; Y = int onset[4]; Z = int onset[5] } }
      StallCount = counts[2]
      Skipped =
        match archive.Find<int> "skipped" with
        | [| count; first |] ->
            // Release 2 stored no time.
            let time = archive.Find<float> "skipped_time" |> Array.tryHead
            Some { Count = count; FirstStep = first; FirstTime = defaultArg time nan }
        | _ -> None
      BoundsPassed =
        match archive.Find<float> "bounds_passed" with
        | [| volts; since |] -> Some { Volts = volts; Since = since }
        | _ -> None }
