/// Each reaction on a single site, against its law and against differences.
module Multibat.Tests.ReactionTests

open Expecto
open Multibat.Core

type Kind =
    | Latz
    | Newman
    | Extrapolated
    | Stripping
    | Foil
    | Film
    | Coating
    | CoatingAtSurface

type Circumstances =
    { Stoichiometry: Share
      Salt: Share
      Potential: Share
      Amount: Share
      Dt: Share
      Temperature: Share
      Transfer: Asymmetry }

let modelOf kind (at: Circumstances) =
    { varying bareCell with
        Temperature = at.Temperature.Within(260.0, 330.0) * 1.0<K>
        Cell.Materials.Active.Kinetics = if kind = Newman then Kinetics.Newman else Kinetics.Latz
        Cell.Materials.Active.RateConstant = if kind = Newman then 4e-6 else 6.42e-4
        AccurateSurfaces = (kind = Extrapolated || kind = CoatingAtSurface)
        SurfacePlating = (kind = Film) }
    |> CellModel.ofCell
    |> (if kind = Coating || kind = CoatingAtSurface then
            CellModel.withReaction coating
        else
            id)
    |> at.Transfer.Apply "active"
    |> at.Transfer.Apply "lithium"

/// One site of area 0.8 that carries side 0's current, and a foil for side 1's.
let internal surfaceOf kind model =
    let site surface side : SitePlace =
        { Surface = surface
          Side = side
          Material = 0uy
          Solid = 0
          Liquid = 1
          Area = 0.8
          CurrentWeight = 1.0
          Resistance = 1.0f
          Volume = 1.0f }
    let own =
        if kind = Stripping then Surface.Plated
        elif kind = Foil then Surface.Foil
        else Surface.Active
    Interface(Workers.Single, Sites [| site own 0uy; site Surface.Foil 1uy |], Reactions.ofModel model, 1.0)

/// The solid's and the salt's concentration, and φ_solid − ψ.
let inputsOf kind (at: Circumstances) =
    let x = at.Stoichiometry.Within(0.05, 0.95)
    let rest =
        if List.contains kind [ Stripping; Foil; Film ] then
            0.0
        else
            Materials.defaults.Active.Ocv.At x
    [| 31920.0 * x; at.Salt.Logarithmic(200.0, 3000.0); rest + at.Potential.Within(-0.0801, 0.08) |]

let internal prepare (surface: Interface) model (at: Circumstances) (inputs: float[]) =
    let chemistry = Chemistry.ofModel model
    let history = SiteStates.initial surface chemistry
    for kernel in surface.Kernels |> Array.filter (fun kernel -> kernel.Deposits.Length > 0) do
        history[kernel.FirstState] <- at.Amount.Logarithmic(10.0, 7e4)
    System.Array.Fill(surface.Values.Solid, inputs[0])
    System.Array.Fill(surface.Values.Liquid, inputs[1])
    System.Array.Fill(surface.Values.PotentialJump, inputs[2])
    System.Array.Clear surface.Values.Depletion
    { Chemistry = chemistry; History = history; Dt = at.Dt.Logarithmic(1e-3, 10.0) }, Array.copy history

let internal evaluate (surface: Interface) model at inputs =
    surface.Evaluate(prepare surface model at inputs)
    surface.Total.Current[0]

let derivativesMatch kind (at: Circumstances) =
    let model, inputs = modelOf kind at, inputsOf kind at
    let surface = surfaceOf kind model
    let centre = evaluate surface model at inputs
    let total = surface.Total
    let slopes = [| defaultArg (Array.tryHead total.SolidSlope) 0.0; total.LiquidSlope[0]; total.Conductance[0] |]
    for input, step in List.indexed [ 3.0; 0.05; 2e-6 ] do
        let moved sign =
            evaluate surface model at (Array.updateAt input (inputs[input] + sign * step) inputs)
        let above, below = (moved 1.0 - centre) / step, (centre - moved -1.0) / step
        // A film has kinks, where a slope is right if it lies between those on the two sides.
        let slack = (if kind = Film then 0.5 * abs (above - below) else 0.0) + 2e-6 * abs centre / step * 1e-3
        near (1e-3 * abs above + slack + 1e-12) slopes[input] (0.5 * (above + below)) $"the slope by input {input}"

[<Tests>]
let tests =
    testList
        "Reactions"
        [ for kind in [ Latz; Newman; Extrapolated; Stripping; Foil; Film; Coating; CoatingAtSurface ] do
              forAll 100 5 $"the derivatives match differences: {kind}" (derivativesMatch kind)

          forAll 100 5 "intercalation and the foil follow the Butler-Volmer law" (fun (at: Circumstances) ->
              let (anodic, cathodic), thermal =
                  at.Transfer.Pair, 8.314462618 * at.Temperature.Within(260.0, 330.0) / faraday
              for kind in [ Latz; Newman; Foil ] do
                  let model, inputs = modelOf kind at, inputsOf kind at
                  let c, salt = inputs[0], inputs[1]
                  let delta = inputs[2] - 2.0 * 0.74 * thermal * log (salt / 1000.0)
                  let exchange, eta =
                      match kind with
                      | Latz -> 6.42e-4 * sqrt (c * salt), delta - Materials.defaults.Active.Ocv.At(c / 31920.0)
                      | Newman ->
                          4e-6 * sqrt (c * salt * (31920.0 - c)), delta - Materials.defaults.Active.Ocv.At(c / 31920.0)
                      | _ -> 1e4, delta
                  let out, into =
                      0.8 * exchange * exp (anodic * eta / thermal), 0.8 * exchange * exp (-cathodic * eta / thermal)
                  near (1e-6 * (out + into)) (evaluate (surfaceOf kind model) model at inputs) (out - into) $"{kind}")

          forAll
              200
              5
              "the balance gives the currents and states of the potential that it finds"
              (fun (kind, at: Circumstances, size: Share) ->
                  let model, inputs, density = modelOf kind at, inputsOf kind at, -size.Logarithmic(0.1, 20.0)
                  let surface = surfaceOf kind model
                  let step, balanced = prepare surface model at inputs
                  // Extrapolated branches are only linearised in the shift, so they need a few passes, as in Newton's
                  // method.
                  for _ in 1 .. (if model.Cell.AccurateSurfaces then 8 else 1) do
                      prepare surface model at inputs |> ignore
                      Expect.isTrue
                          (surface.Balance(step, Galvanostatic(0.05 * density), balanced, true))
                          "it balances"
                      inputs[2] <-
                          inputs[2] + surface.PotentialShift Body.Working - surface.PotentialShift Body.Electrolyte
                  close 1e-9 surface.Total.Current[0] (0.05 * density) "the current"
                  let again, states = prepare surface model at inputs
                  surface.Evaluate(again, states)
                  near
                      (1e-6 * surface.Total.Conductance[0])
                      surface.Total.Current[0]
                      (0.05 * density)
                      "the current there"
                  for a, b in Array.zip balanced states do
                      near (1e-5 * abs b + 1e-15) a b "a state")

          forAll
              30
              5
              "the temperature is an input of each evaluation"
              (fun (kind, first: Circumstances, second: Circumstances) ->
                  let later = { first with Temperature = second.Temperature }
                  let used, inputs = surfaceOf kind (modelOf kind first), inputsOf kind first
                  evaluate used (modelOf kind first) first inputs |> ignore
                  Expect.equal
                      (evaluate used (modelOf kind later) later inputs)
                      (evaluate (surfaceOf kind (modelOf kind later)) (modelOf kind later) later inputs)
                      "the current")

          test "sites of one side may have different materials" {
              let model = CellModel.ofCell fullCell
              let site material : SitePlace =
                  { Surface = Surface.Active
                    Side = 0uy
                    Material = material
                    Solid = 0
                    Liquid = 1
                    Area = 1.0
                    CurrentWeight = 1.0
                    Resistance = 1.0f
                    Volume = 1.0f }
              let surface = Interface(Workers.Single, Sites [| site 1uy; site 0uy |], Reactions.ofModel model, 1.0)
              System.Array.Fill(surface.Values.Solid, 20000.0)
              System.Array.Fill(surface.Values.Liquid, 1000.0)
              surface.Evaluate({ Chemistry = Chemistry.ofModel model; History = [||]; Dt = 1.0 }, [||])
              let potentials = surface.Sites.Patches |> Array.map (fun patch -> surface.Values.Ocv[patch.First])
              near 1e-12 potentials[0] (fullCell.Materials.Active.Ocv.At(20000.0 / 31920.0)) "graphite"
              near 1e-12 potentials[1] (nmc.Ocv.At(20000.0 / 63104.0)) "NMC"
          } ]
    |> tagged Tag.Portable
