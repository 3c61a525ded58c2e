"""Denoises a photograph without blurring its edges, and cuts it up from a few strokes.

It needs matplotlib and scikit-image, which has the picture, and writes photograph.png.
"""

import matplotlib.pyplot as plt
import numpy as np
import skimage.data
from skimage.metrics import peak_signal_noise_ratio

import rsforest
from rsforest.skimage import random_walker

clean = skimage.data.astronaut()[:256, 100:356] / 255
noisy = clean + np.random.default_rng(0).normal(0, 0.08, clean.shape)

graph = rsforest.Graph.from_image(noisy, "gaussian", channel_axis=-1)
smoothed = rsforest.smooth(graph, noisy, q=0.4)

strokes = np.zeros(clean.shape[:2], int)
strokes[60:150, 122:126], strokes[22:26, 105:150] = 1, 1
strokes[240:244, 20:240] = 2
strokes[10:200, 225:229], strokes[10:150, 40:44] = 3, 3
segments = random_walker(smoothed, strokes, beta=1000, channel_axis=-1)

before, after = (peak_signal_noise_ratio(clean, own) for own in (noisy, smoothed))
print(f"PSNR {before:.0f} -> {after:.0f} dB")

figure, panels = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
titles = "Noisy", "Smoothed", "Segmented from strokes"
for panel, image, title in zip(panels, (noisy, smoothed, smoothed), titles, strict=True):
    panel.imshow(image.clip(0, 1))
    panel.set_title(title)
    panel.set_axis_off()
panels[2].imshow(segments, "brg", alpha=np.where(strokes > 0, 1, 0.25), interpolation="nearest")
figure.savefig("photograph.png", dpi=80)
