"""Small simulated files under the names that the pages speak of, so that their code and commands can run."""

import numpy as np
import pandas as pd
from scipy.io import savemat

import mwdask as mw


def write_users_files(folder):
    data = mw.datasets.fluorescence(12, 2).isel(emission=slice(None, None, 2), excitation=slice(None, None, 2))
    X, names = data.X, list(data["sample"].values)
    for name in ("data.nc", "new.nc"):
        data[["X", "y"]].to_netcdf(folder / name, engine="scipy")
    for name in ("amino.mat", "landscapes.mat"):
        savemat(folder / name, {"X": X.values, "EmAx": X.emission.values, "ExAx": X.excitation.values})
    np.save(folder / "big.npy", X.values)
    pd.DataFrame({"sample": names, "protein": data.y[:, 0]}).to_excel(folder / "reference.xlsx", index=False)
    raman = np.exp(-(((1e7 / X.excitation - 1e7 / X.emission - 3400) / 300) ** 2)).T
    wavelengths = np.arange(200, 701, 5)
    for study in (folder, folder / "study"):
        for part in ("EEMs", "exports", "absorbance"):
            (study / part).mkdir(parents=True)
        for name, matrix in [*zip(names, X + raman, strict=True), ("blank", raman + 0.001)]:
            for part in ("EEMs", "exports"):
                matrix.to_pandas().rename_axis(index=None, columns=None).to_csv(study / part / f"{name}.csv")
        for name in names:
            pd.Series(0.1 * np.exp(-wavelengths / 200), wavelengths).to_csv(
                study / "absorbance" / f"{name}.csv", header=False
            )
        pd.DataFrame({"sample": names, "dilution": 2.0}).to_csv(study / "meta.csv", index=False)
    for name in ("emission.csv", "excitation.csv"):
        pd.Series(1 + wavelengths / 2000, wavelengths).to_csv(folder / name, header=False)
