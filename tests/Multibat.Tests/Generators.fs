/// Inputs for FsCheck. Records, lists and unions of these shrink to the simplest failing case.
[<AutoOpen>]
module Multibat.Tests.Generators

open Expecto
open FsCheck
open FsCheck.FSharp
open Multibat.Core

/// A place in a range, in thousandths. It shrinks towards the range's start.
type Share =
    | Share of int

    member this.Within(low: float, high: float) =
        let (Share place) = this
        low + (high - low) * float place / 1000.0

    member this.Logarithmic(low: float, high: float) = exp (this.Within(log low, log high))

type Arbitraries =
    static member Switch() =
        Arb.fromGenShrink (Gen.elements [ false; true ], (fun on -> if on then seq { false } else Seq.empty))

    static member Share() =
        // Round places are frequent, as they make the ties and degenerate cases.
        let places = Gen.frequency [ 3, Gen.choose (0, 1000); 1, Gen.choose (0, 4) |> Gen.map ((*) 250) ]
        let smaller (Share place) =
            [ 0; place / 2; place / 100 * 100 ]
            |> Seq.distinct
            |> Seq.filter (fun less -> less < place)
            |> Seq.map Share
        Arb.fromGenShrink (Gen.map Share places, smaller)

/// A seeded property, of lists that are at most about `size` long.
let forAll runs size name (check: 'T -> unit) =
    let config =
        { FsCheckConfig.defaultConfig with
            maxTest = runs
            endSize = size
            arbitrary = [ typeof<Arbitraries> ]
            replay = Some(20171205UL, 1234567UL, None) }
    testPropertyWithConfig config name check

/// A protocol step of fixed length.
type Piece =
    | Pause of duration: Share
    | Pulse of lithiates: bool * size: Share * duration: Share

    member this.Duration =
        match this with
        | Pause duration
        | Pulse(_, _, duration) -> duration.Logarithmic(0.05, 20.0)

    /// Positive for delithiation.
    member this.Density =
        match this with
        | Pause _ -> 0.0
        | Pulse(lithiates, size, _) -> (if lithiates then -1.0 else 1.0) * size.Within(0.5, 15.0)

    member this.Step =
        let current = Current.Density(abs this.Density * 1.0<A / m^2>)
        (if this.Density < 0.0 then
             Protocol.lithiate current
         else
             Protocol.delithiate current)
        |> Protocol.lasting (this.Duration * 1.0<s>)

/// Transfer coefficients.
type Asymmetry =
    { Anodic: Share
      Cathodic: Share }

    member this.Pair = this.Anodic.Within(0.25, 0.75), this.Cathodic.Within(0.25, 0.75)

    member this.Apply (table: string) model =
        model
        |> CellModel.withValue $"materials.{table}.anodic_transfer_coefficient" (fst this.Pair)
        |> CellModel.withValue $"materials.{table}.cathodic_transfer_coefficient" (snd this.Pair)

/// A reaction with two coupled states, which depends on all that a site shows.
let coating =
    SideReaction.create "coat" (fun site ->
        SideReaction.butlerVolmer (0.3, 0.6) 2e-3<_> 0.4<V> site
        * (sqrt (float site.ElectrolyteConcentration / 1000.0) * (0.5 + site.Stoichiometry))
        / (1.0 + site["thickness"] / site["length"] + site["cover"]))
    |> SideReaction.withParameter "length" 2e-9
    |> SideReaction.withState "thickness" "m" 1e-9 (fun _ current ->
        1e-9 * float current ** 2.0 / (1.0 + abs (float current)))
    |> SideReaction.withState "cover" "" 0.1 (fun site _ -> 1e8 * site["thickness"] * (1.0 - site["cover"]))

/// A small cell of random voxels, with any of the physics.
type SomeCell =
    {
        Seed: byte
        Varying: bool
        Porous: bool
        Films: bool
        Accurate: bool
        Coated: bool
        Periodic: bool
        /// The side of its cut cells, if it has them.
        Cut: Share option
        Active: Asymmetry option
        Lithium: Asymmetry option
    }

    member this.Model =
        let maybe on change = if on then change else id
        let asymmetric table (given: Asymmetry option) model =
            given |> Option.fold (fun known transfer -> transfer.Apply table known) model
        { rubble (int this.Seed) with
            SurfacePlating = this.Films
            AccurateSurfaces = this.Accurate
            InitialStoichiometry = 0.9 }
        |> maybe this.Varying varying
        |> maybe this.Porous porous
        |> maybe this.Periodic wrapped
        |> CellModel.ofCell
        |> (this.Cut |> Option.fold (fun _ side -> cutCells (side.Within(1.0, 4.0))) id)
        |> maybe this.Coated (CellModel.withReaction coating)
        |> asymmetric "active" this.Active
        |> asymmetric "lithium" this.Lithium
