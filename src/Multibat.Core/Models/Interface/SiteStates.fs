/// The states of all reactions, as one array, and the lithium that they hold.
module internal Multibat.Core.SiteStates

open System.Numerics
open Multibat.Core.Simd

let initial (surface: Interface) (chemistry: Chemistry) : float[] =
    let states = Array.zeroCreate (surface.Kernels |> Array.sumBy _.StateCount)
    for kernel in surface.Kernels do
        kernel.Initialise(chemistry, states)
    states

/// False if a state is negative that must not be, such as an amount of metal.
let admit (surface: Interface) (states: float[]) : bool =
    let admits (kernel: Kernel) : bool =
        let signed = if kernel.Deposits.Length > 0 then 0 else padded kernel.LithiumCount
        let negative (k: int) : Vector<float> =
            Vector.MinNative(load states k, Vector<float>.Zero)
        total (kernel.FirstState + signed) (kernel.FirstState + kernel.StateCount) negative = 0.0
    surface.Kernels |> Array.forall (fun kernel -> not kernel.Reacts || admits kernel)

let inline private sum (kernel: Kernel) ([<InlineIfLambda>] term: int -> Vector<float>) : float =
    total kernel.FirstState (kernel.FirstState + kernel.LithiumCount) term

/// The sum of a value over one film's states. In a reduced model each counts for all the sites that it stands for.
let inline private overFilm
    (surface: Interface)
    (kernel: Kernel)
    (own: Holding)
    ([<InlineIfLambda>] term: int -> Vector<float>)
    : float =
    if surface.IsSampled && kernel.Patch.Surface = Surface.Active then
        total 0 own.Sites.Length (fun k ->
            term (own.First + k) * load surface.Sites.CurrentWeight (kernel.Patch.First + k))
    else
        total own.First (own.First + own.Sites.Length) term

/// The lithium in one kind of film, in mol/m³ of a unit of volume.
let held (surface: Interface) (film: Film) (states: float[]) : float =
    let ofKernel (kernel: Kernel) : float =
        kernel.Holdings
        |> List.sumBy (fun own ->
            if own.Film = film then
                overFilm surface kernel own (fun k -> load states k)
            else
                0.0)
    Array.sumBy ofKernel surface.Kernels

/// The plated lithium in mol, including `buried` voxels of it that touch no electrolyte.
let metal (surface: Interface) (chemistry: Chemistry) (buried: float) (states: float[]) : float =
    (held surface Film.Plated states + buried / float chemistry.Lithium.MolarVolume)
    * chemistry.VoxelSize ** 3.0

/// Conservation: what a side's active material gains in a balanced step, in mol/m³ of a unit of volume. It is what
/// the current brings, less what the reactions' states take.
let intercalated (surface: Interface) (step: Conditions) (side: int) (states: float[]) : float =
    let taken (kernel: Kernel) : float =
        let inline change (k: int) : Vector<float> = load states k - load step.History k
        if kernel.Patch.Side <> side then
            0.0
        elif surface.IsSampled then
            kernel.Holdings |> List.sumBy (fun own -> overFilm surface kernel own change)
        else
            sum kernel change
    (if side = 0 then -1.0 else 1.0) * surface.CurrentDensity * surface.Area * step.Tau
    - Array.sumBy taken surface.Kernels

let plates (surface: Interface) (side: int) : bool =
    surface.Kernels
    |> Array.exists (fun kernel -> kernel.Patch.Side = side && kernel.Deposits.Length > 0)

/// Calls `visit isFilm site amount` for each deposit of plated lithium, with its first site.
let inline forDeposits
    (surface: Interface)
    (states: float[])
    ([<InlineIfLambda>] visit: bool -> int -> float -> unit)
    : unit =
    for kernel in surface.Kernels do
        for k in 0 .. kernel.Deposits.Length - 1 do
            visit (kernel.Patch.Surface = Surface.Active) kernel.Deposits[k] states[kernel.FirstState + k]

/// The values of the reactions' columns, once they are evaluated at these states.
let outputs (surface: Interface) (chemistry: Chemistry) (states: float[]) : float[] =
    Array.zip surface.Owners (surface.Kernels |> Array.map _.Outputs(chemistry, states, surface.Area))
    |> Array.filter (fun (_, values) -> values.Length > 0)
    |> Array.groupBy fst
    |> Array.collect (snd >> Array.map snd >> Array.reduce (Array.map2 (+)))

/// A plated voxel has run out in a step that leaves less than this share of it.
let private runsOut = 0.25

/// The distance of the states from their prediction Σ_k weights_k past_k, in volts. A relative error of 1 is R T / F.
let distance
    (surface: Interface)
    (chemistry: Chemistry)
    (weights: float[], past: State[])
    (state: State)
    (dt: float)
    : float =
    let predicted (k: int) : float =
        let mutable value = 0.0
        for j in 0 .. weights.Length - 1 do
            value <- value + weights[j] * past[j].SiteStates[k]
        value
    let error (kernel: Kernel) : float =
        kernel.Error(predicted, past[0].SiteStates, state.SiteStates, dt)
    // A step spreads a plated voxel's last lithium over its whole length, which hides the voltage's jump when the voxel
    // runs out. So the voxel's current over the surface's conductance counts as an error too.
    let hidden (kernel: Kernel) : float =
        let mutable most = 0.0
        for k in kernel.FirstState .. kernel.FirstState + kernel.Deposits.Length - 1 do
            if state.SiteStates[k] < runsOut * past[0].SiteStates[k] then
                most <- max most (past[0].SiteStates[k] - state.SiteStates[k])
        if most > 0.0 then
            2.0 * most * Constants.Faraday * chemistry.VoxelSize / (dt * surface.SlopeOf kernel.Patch.Side)
        else
            0.0
    let worst (kernel: Kernel) : float =
        if kernel.Patch.Surface = Surface.Plated then
            max (error kernel) (hidden kernel)
        else
            error kernel
    chemistry.ThermalVoltage
    * (surface.Kernels |> Array.fold (fun most kernel -> max most (worst kernel)) 0.0)
