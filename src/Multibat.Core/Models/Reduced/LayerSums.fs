/// Sums over each layer of cells, from the values on a reduced model's sites. A quadrature rule holds only for the
/// whole surface. So the POD modes of the currents are fitted to the sampled faces (gappy POD) and summed by layer, and
/// each face's residual of that fit is counted in its own layer.
module internal Multibat.Core.LayerSums

open MathNet.Numerics.LinearAlgebra

/// By layer and sampled face: the share of that face's value in the layer's sum.
let ofGroup (workers: Workers) (snapshots: Snapshots) (group: FaceGroup) (sampled: Sampling) : float[][] =
    let layers, count, noise = snapshots.Layers, sampled.Points.Length, snapshots.Volts * group.Scale
    let rank =
        if count = group.Faces.Length then
            0
        else
            min (count / 2) (group.Currents.Rank noise)
    let modes, sizes = group.Currents.Modes, group.Currents.SingularValues
    let binned = Matrix<float>.Build.Dense(snapshots.Layout.Grid.Z, count)
    sampled.Faces |> Array.iteri (fun k face -> binned[layers[face], k] <- sampled.Weights[k])
    if rank = 0 then
        binned.ToRowArrays()
    else
        let summed (j: int) : float[] =
            let sums, mode = Array.zeroCreate<float> binned.RowCount, modes[j]
            group.Faces |> Array.iteri (fun k face -> sums[layers[face]] <- sums[layers[face]] + float mode[k])
            sums
        let seen = Matrix<float>.Build.Dense(count, rank, (fun k j -> float (modes[j][sampled.Points[k]])))
        let weighted = seen.MapIndexed(fun k _ value -> value * abs sampled.Weights[k] / float group.Faces.Length)
        // Tikhonov regularisation: a mode's coefficient is expected to be about its singular value, so modes that the
        // sampled faces hardly see stay small.
        let prior = Matrix<float>.Build.DenseDiagonal(rank, rank, (fun j -> (noise / sizes[j]) ** 2.0))
        let fit = (weighted.TransposeThisAndMultiply seen + prior).Solve(weighted.Transpose())
        let missed = Matrix<float>.Build.DenseOfColumnArrays(workers.Map(rank, summed)) - binned * seen
        (binned + missed * fit).ToRowArrays()
