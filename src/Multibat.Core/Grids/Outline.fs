namespace Multibat.Core

/// What the choice of a grid needs to know of an electrode. A case gives it before any structure is drawn. Lengths are
/// in metres.
[<RequireQualifiedAccess>]
type internal Outline =
    {
        IsPorous: bool
        /// Whether it starts with plated voxels.
        IsPlated: bool
        Thickness: float
        /// The shorter side of its cross-section.
        Width: float
        /// Its cross-section, in m².
        Area: float
        /// The side of its finest voxels.
        Voxel: float
        /// The names of its active materials after the first.
        Names: string[]
        /// By material. A radius is 3 V / A, that of equal spheres with the same surface.
        Particles: Population[]
        /// The radius 3 V / A in the layer that has the smallest particles.
        SmallestRadius: float
        /// The share of its active material that is connected to the collector, and so carries the current.
        ConnectedShare: float
        /// The effective transport through its pores over the free electrolyte's.
        TransportEfficiency: float
    }

[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Outline =

    /// Packed particles hinder transport more than Bruggeman's law says. Generated ones keep about this share of it.
    let private shareOfBruggeman = 0.85

    /// Flattening particles by a factor lowers the transport efficiency by this power of it.
    let private hindranceOfFlakes = 0.75

    /// It lowers their 3 V / A by this power.
    let private thinningOfFlakes = 0.3

    /// 3 V / A of generated particles that grow into each other, over that of separate spheres.
    let private mergedParticles = 1.15

    /// The same ratio for rough particles that are separated by slits.
    let private partedParticles = 0.88

    /// To find the smallest particles, an image is cut into layers that are at least this many radii thick.
    let private radiiInLayer = 1.5

    /// A layer's volume is at least this many cubed radii, which is about six particles.
    let private volumeOfLayer = 40.0

    /// A layer with less than this share of the mean solid holds only the tops of particles, and is not judged.
    let private filledLayer = 0.5

    /// A layer's radius counts only below this fraction of the electrode's. Above it, chance explains the difference.
    let private usualLayer = 0.7

    /// Layers are measured on one in this many columns of voxels.
    let private columnStride = 5

    let private bruggeman (porosity: float) : float =
        shareOfBruggeman * max 0.01 porosity ** 1.5

    let private ofBox (size: Shape) (voxel: float<m>) (names: string[]) (particles: Population[]) : Outline =
        let side, solid = float voxel, particles |> Array.sumBy _.Fraction
        { IsPorous = false
          IsPlated = false
          Thickness = float size.Z * side
          Width = float (min size.X size.Y) * side
          Area = float size.X * float size.Y * side * side
          Voxel = side
          Names = names
          Particles = particles
          SmallestRadius = solid / (particles |> Array.sumBy (fun own -> own.Fraction / own.Radius))
          ConnectedShare = 1.0
          TransportEfficiency = bruggeman (1.0 - solid) }

    let ofLayer (plane: Shape) (voxel: float<m>) (names: string[]) (layer: PorousLayer) : Outline =
        { ofBox plane voxel names layer.Particles with
            IsPorous = true
            Thickness = layer.Thickness
            TransportEfficiency = layer.TransportEfficiency }

    /// What a generator is expected to draw.
    let ofGenerator (generator: Generator) (recipe: Recipe option) (additives: Additive[]) : Outline =
        let solid, flatness = generator.SolidFraction, max generator.Anisotropy (1.0 / generator.Anisotropy)
        let parted (own: Recipe) : float =
            if own.HasTargets && not own.KeepsNecks then
                1.0
            else
                own.Arrangement.NarrowNecks
        let radius =
            match recipe |> Option.bind _.SurfaceArea with
            | Some area -> 3.0 * solid / area.Value
            | None ->
                let necks = recipe |> Option.fold (fun _ own -> parted own) 0.0
                // The Sauter mean of a log-normal distribution is its median times exp(5 σ² / 2).
                float generator.ParticleRadius
                * exp (2.5 * generator.RadiusSpread ** 2.0)
                * (mergedParticles + necks * (partedParticles - mergedParticles))
                / flatness ** thinningOfFlakes
        let particles: Population[] =
            [| { Fraction = solid * (1.0 - (additives |> Array.sumBy _.Share))
                 Radius = radius }
               for own in additives do
                   { Fraction = solid * own.Share; Radius = own.Radius } |]
        let box = ofBox generator.Size generator.VoxelSize (additives |> Array.map _.Name) particles
        { box with
            Voxel = box.Voxel / float (recipe |> Option.fold (fun _ own -> Targets.fineness own) 1)
            TransportEfficiency = box.TransportEfficiency / max 1.0 generator.Anisotropy ** hindranceOfFlakes }

    /// The same electrode with targets for its pores, and taken as porous or not.
    let withPores (isPorous: bool) (pores: PoreTargets) (outline: Outline) : Outline =
        { outline with
            IsPorous = isPorous
            TransportEfficiency =
                match pores.TransportEfficiency, pores.Porosity with
                | Some efficiency, _ -> efficiency.Value
                | None, Some porosity -> min outline.TransportEfficiency (bruggeman porosity.Value)
                | None, None -> outline.TransportEfficiency }

    /// The same electrode once plated voxels are drawn on it.
    let plated (outline: Outline) : Outline = { outline with IsPlated = true }

    /// The active voxels, and the faces around them, in some columns of some slices. The columns lie on diagonals, so
    /// that they stay the same when x and y are swapped.
    let private sample (image: Electrode) (first: int) (last: int) : float * float =
        let shape, phases = image.Shape, image.Voxels
        let mutable active, faces = 0L, 0L
        for z in first .. last - 1 do
            for y in 0 .. shape.Y - 2 do
                let mutable x = (columnStride - y % columnStride) % columnStride
                while x < shape.X - 1 do
                    let voxel = shape.Index(x, y, z)
                    let isActive = phases[voxel] = Phase.Active
                    let inline differs (step: int) : int64 =
                        if (phases[voxel + step] = Phase.Active) <> isActive then 1L else 0L
                    active <- active + (if isActive then 1L else 0L)
                    faces <- faces + differs 1 + differs shape.X + differs (shape.X * shape.Y)
                    x <- x + columnStride
        float active, float faces

    let private smallestRadii = Memo<bool, float>()

    /// The least 3 V / A among an image's layers, where that is less than chance explains.
    let private smallestRadius (image: Electrode) (radius: float) : float =
        let measure () : float =
            let slices, voxel = image.Shape.Z - 1, float image.VoxelSize
            let area = float image.Shape.X * float image.Shape.Y * voxel * voxel
            let thickness = List.max [ radiiInLayer * radius; volumeOfLayer * radius ** 3.0 / area; voxel ]
            let count = max 1 (int (float slices * voxel / thickness))
            let layers = Array.init count (fun k -> sample image (k * slices / count) ((k + 1) * slices / count))
            let mean, solid = Array.sumBy fst layers / Array.sumBy snd layers, Array.averageBy fst layers
            let least =
                layers
                |> Array.filter (fun (active, faces) -> faces > 0.0 && active > filledLayer * solid)
                |> Array.fold (fun share (active, faces) -> min share (active / faces / mean)) 1.0
            if least < usualLayer then least * radius else radius
        smallestRadii.Get(image.Voxels, image.Periodic, measure)

    let private connectedShares = Memo<unit, float>()

    /// A coating's particles are drawn connected, and a binder joins those of a scan. Only other images are measured.
    let private connectedShare (image: Electrode) : float =
        let measure () : float =
            let phases = image.Voxels
            let labels = Clusters.ofMask Workers.Single image.Shape (phases |> Array.map (fun own -> own <> Phase.Pore))
            let reaches = Clusters.touching image.Shape labels 2 0
            let mutable active, connected = 0, 0
            for voxel in 0 .. phases.Length - 1 do
                if phases[voxel] = Phase.Active then
                    active <- active + 1
                    connected <- connected + (if reaches[labels[voxel]] then 1 else 0)
            float connected / float (max 1 active)
        if image.Periodic || image.Fraction Phase.Binder > 0.0 then
            1.0
        else
            connectedShares.Get(image.Voxels, (), measure)

    /// An electrode as it is. Its transport is estimated, as measuring that takes a solve.
    let ofElectrode (electrode: Electrode) : Outline =
        match electrode.Composition.Porous with
        | Some layer -> ofLayer electrode.Shape electrode.VoxelSize electrode.Composition.Names layer
        | None ->
            let image, radius = electrode.Geometry, float (Lines.particleRadius electrode)
            let particles: Population[] =
                image.Fractions |> Array.map (fun fraction -> { Fraction = fraction; Radius = radius })
            { ofBox image.Shape image.VoxelSize image.Composition.Names particles with
                IsPlated = image.Fraction Phase.Plated > 0.0
                SmallestRadius = smallestRadius image radius
                ConnectedShare = connectedShare image
                TransportEfficiency = bruggeman (image.Fraction Phase.Pore) * image.UnresolvedBinder.Efficiency }
