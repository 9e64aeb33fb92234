/// Fits and optimisations, against known truth, measurements and sweeps.
module internal Multibat.Benchmarks.Searches

open System
open System.IO
open Multibat.Api
open Multibat.Core

let private fit (case: Case) : FitResult = Lab.FitAsync(case, fresh "").Result
let private anode () : Case =
    Case.Load(inRepository "datasets/fastest-charge.toml")
let private diffusivity, rateConstant = "materials.active.diffusivity", "materials.active.rate_constant"

/// A pulse and a rest at some rates with 1 mV of noise, and the fit of two values from a wrong start.
let private refitting (case: Case) (rates: float list) : int -> FitResult =
    let truth =
        case
            .Set("protocol.steps=['Lithiate at {rate}C for 300 s','Rest for 300 s']")
            .With(diffusivity, 1e-14)
            .With(rateConstant, 6e-4)
    let curves = [ for rate in rates -> rate, voltageAt (solve (truth.WithParameter("rate", rate))) ]
    fun seed ->
        let noise = MathNet.Numerics.Distributions.Normal(0.0, 1e-3, Random seed)
        let measure (known: Case) (rate: float, volts: float -> float) : Case =
            let path = fresh ".csv"
            File.WriteAllLines(
                path,
                "time [s],voltage [V]" :: [ for time in 2.0..4.0..600.0 -> $"{time},{volts time + noise.Sample()}" ]
            )
            known.WithMeasuredCurve(path, readOnlyDict [ "parameters.rate", rate ])
        (List.fold measure truth curves)
            .With(diffusivity, 3e-14)
            .With(rateConstant, 3e-4)
            .WithFitOver(diffusivity, 1e-15, 1e-13)
            .WithFitOver(rateConstant, 1e-4, 1e-2)
        |> fit

let recovery () : unit =
    let found = List.map (refitting ((anode ()).Set "electrode.size={x=14,y=14,z=30}") [ 1.0; 2.0 ]) [ 1..20 ]
    for key, truth in [ diffusivity, 1e-14; rateConstant, 6e-4 ] do
        let values = found |> List.map (fun own -> own.Fit[key])
        printfn
            $"{key}: off by at most %.1f{100.0 * List.max [ for own in values -> abs (own.Value / truth - 1.0) ]} %%; \
              {(values |> List.filter (fun own -> own.Low <= truth && truth <= own.High)).Length} of 20 \
              intervals cover it"

/// Both commands on the tutorial's anode, in its full runs.
let cost () : unit =
    let best, seconds = timed (fun () -> Lab.OptimizeAsync(anode (), fresh "").Result)
    let run, one = timed (fun () -> solve best.Case)
    let least = run.Steps |> List.map (_.MinPlatingOverpotential >> float) |> List.min
    printfn $"{best}\nThe time of %.1f{seconds / one} full runs. A run of best.toml stays above %.2f{1e3 * least} mV"
    let refit = refitting (anode ()) [ 1.0; 2.0 ]
    let found, fitting = timed (fun () -> refit 1)
    let _, pulse = timed (fun () -> solve found.Case)
    printfn $"{found}\nThe time of %.1f{fitting / pulse} full runs"

/// The optimum against 1,000 points on a reduced model.
let sweep () : unit =
    let best, folder = Lab.OptimizeAsync(anode (), fresh "").Result, fresh ""
    let around (case: Case) (key: string) : Case =
        let low, high = 0.8 * best.Values[key], 1.1 * best.Values[key]
        case.WithSweepOver(key, low, high, 10).WithReductionOver(key, low, high)
    Lab.RunAsync(Seq.fold around (anode ()) best.Values.Keys, folder).Wait()
    let results = Results.Open folder
    let times =
        Array.zip
            (results.RunTable.Column<float> "end_time_s")
            (results.RunTable.Column<float> "lowest_plating_overpotential_V")
        |> Array.filter (fun (_, margin) -> margin >= 0.01)
    printfn
        $"The optimum takes %.1f{best.Aim} s. Of 1,000 points around it, {times.Length} keep the bound, the \
          best in %.1f{fst (Array.min times)} s"

/// The pouch cell's porous model, fitted to two discharges, under the drive cycle.
let pouch () : unit =
    let cell =
        Case
            .Parse("edition = 2\nelectrode.model = 'porous'\ncounter_electrode.model = 'porous'")
            .With("materials.bpx", data "bpx/nmc_pouch_cell_BPX.json")
    let measured (case: Case) (name: string, amperes: float) : Case =
        case.WithMeasuredCurve(data $"measured/NMC_25degC_{name}.csv", readOnlyDict [ "parameters.amperes", amperes ])
    let around (case: Case) (key: string) : Case =
        let value = cell.Plan.First.Reader.Resolved[key] :?> float
        case.WithFitOver(key, 0.1 * value, 10.0 * value)
    let discharges =
        List.fold
            measured
            (cell.Set "protocol.steps=['Discharge at {amperes} A until 2.7 V']")
            [ "1C", 12.5; "2C", 25.0 ]
    let materials =
        List.fold
            around
            discharges
            [ for table in [ "active"; "counter_active" ] do
                  for name in [ "diffusivity"; "rate_constant" ] -> $"materials.{table}.{name}" ]
    let predict (name: string) (case: Case) : unit =
        let file, folder = data "measured/NMC_25degC_DriveCycle.csv", fresh ""
        Lab.RunAsync(case.WithProtocol([ Instruction.Follow file ]).WithMeasuredCurve file, folder).Wait()
        let gaps = (Results.Open folder).RunTable.Column<float> "voltage_rms_V"
        printfn $"{name}: %.1f{1e3 * gaps[0]} mV on the drive cycle"
    predict "Unfitted" cell
    let separator (case: Case) : Case =
        case.WithFitOver("materials.separator.transport_efficiency", 0.1, 0.8)
    for name, case in
        [ "Both solids", materials
          "Both solids and the separator", separator materials
          "The anode's rate constant and the separator", separator (around discharges rateConstant) ] do
        let found = fit case
        printfn $"{found}"
        found.Values
        |> Seq.fold (fun (case: Case) own -> case.With(own.Name, own.Value)) cell
        |> predict name

/// Konz's onsets with the fitted values and with NREL's, on both models.
let konz () : unit =
    let fitted = Case.Load(inRepository "datasets/konz-fit.toml")
    let unfitted =
        fitted
            .With(diffusivity, 3e-14)
            .With(diffusivity + "_activation_energy", 3e4)
            .With(rateConstant, 1.2423e-5)
            .WithParameter("exponent", 2.2)
    for name, case in [ "Fitted", fitted; "Unfitted", unfitted ] do
        for model in [ "porous"; "resolved" ] do
            let plan, structures = case.With("electrode.model", model).Plan, Multibat.Api.Studies.StructureCache 2
            let gap (k: int) : float =
                let own, never = plan.Aims.Measurements[k], Threading.CancellationToken.None
                let setup = plan.Setup(0, own.Set, "")
                let struct (_, measured) = own.Values[0]
                Multibat.Api.Studies.Runner
                    .InMemory(setup, structures.Of(setup, 1, ignore, never), null, 1, never)
                    .DetectableOnset
                - measured
            let gaps = everyThread.Map(plan.Aims.Measurements.Count, gap)
            let rms = sqrt (gaps |> Array.averageBy (fun gap -> gap * gap))
            printfn $"{name}, {model}: %.1f{100.0 * rms} points root mean square"
