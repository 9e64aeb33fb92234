/// The solid-electrolyte interphase (Safari and others 2009, as in PyBaMM). It grows by dL/dt = −V j / (z F), with
///     j = −j₀ exp(−F (Δ − U) / (2 R T))    or    j = −F D c / L,
/// and resists all reactions under it by L ρ. A site's state is the lithium that its film has taken.
module internal Multibat.Core.Sei

open System.Numerics
open Multibat.Core.Simd

/// A time step's error in the film is relative to the film's lithium plus what it gains in this time, in seconds.
let private horizon = 10.0

/// The weight of that error. It is above 1 because the errors of a state that only grows add up.
let private accumulation = 2.0

/// The Tafel exponent is cut off at this value, so that the current stays finite.
[<Literal>]
let private MostExponent = 200.0

let private valueOf (model: CellModel) (name: string) : float =
    Parameters.valueOf model $"materials.sei.{name}"

/// The film's initial thickness, and the volume that a mole of lithium adds to it.
let geometry (model: CellModel) : float * float =
    valueOf model "initial_thickness", valueOf model "molar_volume" / valueOf model "lithium_per_unit"

[<Sealed>]
type private SeiKernel(model: CellModel, placement: Placement) =
    inherit Kernel(placement)
    let workers, sites, patch, values = placement.Workers, placement.Sites, placement.Patch, placement.Values
    let first, start, count, value = placement.FirstState, patch.First, patch.Last - patch.First, valueOf model
    let initial, volume = geometry model
    let reacts = SeiParameters.lawOf model = Some SeiParameters.Law.Reaction
    let exchange, potential, resistivity = value "exchange_current", value "potential_V", value "resistivity"
    let supply = value "solvent_diffusivity" * value "solvent_concentration"
    let speed = Arrhenius.factor (value "activation_energy" * 1.0<J / mol>) (value "reference_temperature_K" * 1.0<K>)
    let resistance = values.FilmResistance.Value

    // The cathodic current of each site, before and after the potential shift.
    let inward, shifted = Pages.zeros<float>(patch.End - start), Pages.zeros<float>(patch.End - start)

    /// One over each site's area, and 0 for padding.
    let perArea = Dense.init count (fun k -> 1.0 / sites.Area[start + k])

    let thickness (step: Conditions) (k: int) (lithium: float) : float =
        initial + max 0.0 lithium * step.Chemistry.VoxelSize * volume / sites.Area[start + k]

    override _.StateCount: int = patch.End - start
    override _.LithiumCount: int = count
    override val Holdings: Holding list = [ { Film = Film.Sei; First = first; Sites = [| start .. patch.Last - 1 |] } ]

    /// Diffusion does not depend on the potential, so it is solved here: L² − L_old L = Δt V D c / z.
    override _.Begin(step: Conditions, _: float[]) : unit =
        let flux = supply * speed (step.Chemistry.Temperature * 1.0<K>)
        Loops.each workers (if reacts then 0 else count) (fun k ->
            let before = thickness step k step.History[first + k]
            let after = 0.5 * (before + sqrt (before * before + 4.0 * step.Dt * volume * flux))
            inward[k] <- sites.Area[start + k] * Constants.Faraday * flux / after)

    override _.Evaluate(chemistry: Chemistry, from: int, until: int) : unit =
        let scale, f = exchange * speed (chemistry.Temperature * 1.0<K>), chemistry.HalfInverseThermalVoltage
        over from (if reacts then until else from) (fun i ->
            let drive = (Vector<float> potential - load values.Overpotential i) * f
            store
                inward
                (i - start)
                (Vector.Exp(Vector.MinNative(drive, Vector<float> MostExponent)) * load sites.Area i * scale))

    override _.TotalCurrent(_: Conditions, x: float) : struct (float * float) =
        let sum = total start patch.End (fun i -> load sites.CurrentWeight i * load inward (i - start))
        if reacts then -sum * exp -x, sum * exp -x else -sum, 0.0

    override _.Advance(step: Conditions, shift: Shift, states: float[]) : unit =
        let factor, tau = (if reacts then exp -shift.Tried * (1.0 - shift.Rest) else 1.0), step.Tau
        let growth, zero = step.Chemistry.VoxelSize * volume, Vector<float>.Zero
        let piece (from: int) (until: int) : unit =
            over from until (fun k ->
                let isUnshifted = Vector.Equals(load sites.CurrentWeight (start + k), zero)
                let current = Vector.ConditionalSelect(isUnshifted, load inward k, load inward k * factor)
                let lithium = load step.History (first + k) + current * tau
                let film = Vector<float> initial + Vector.MaxNative(lithium, zero) * growth * load perArea k
                store shifted k current
                store states (first + k) lithium
                store resistance (start + k) (film * resistivity * load perArea k))
        workers.Ranges(patch.End - start, SiteBlock.Size, piece)

    override _.Write(step: Conditions, _: Shift, block: SiteBlock, target: Currents) : unit =
        let f = if reacts then step.Chemistry.HalfInverseThermalVoltage else 0.0
        over block.First block.Last (fun i ->
            let current = load shifted (i - start)
            block.Put(target.Current, i, -current)
            block.Put(target.Conductance, i, current * f)
            block.Put(target.LiquidSlope, i, current * f * load values.SaltSlope i))

    override _.Error(predicted: int -> float, last: float[], states: float[], dt: float) : float =
        let inline sum (term: int -> Vector<float>) : float =
            total first (first + count) (fun k -> Vector.Abs(term k))
        let size = sum (fun k -> load states k) + horizon / dt * sum (fun k -> load states k - load last k)
        if size > 0.0 then
            accumulation * Loops.sum workers count (fun k -> abs (states[first + k] - predicted (first + k)))
            / size
        else
            0.0

let reaction (model: CellModel) (side: int) : Reaction =
    { Occurs = fun patch -> patch.Surface = Surface.Active && patch.Side = side
      Columns = []
      Kernel = fun placement -> SeiKernel(model, placement) }
