"""The manifests as `kubectl apply -k` would send them, for the few kustomize features that they use."""

from pathlib import Path

import jsonpatch
import yaml

K8S = Path(__file__).parents[2] / "k8s"
UNDERSTOOD = {
    "apiVersion",
    "kind",
    "namespace",
    "resources",
    "images",
    "configMapGenerator",
    "generatorOptions",
    "patches",
}


def render(folder):
    settings = yaml.safe_load((folder / "kustomization.yaml").read_text())
    assert settings.keys() <= UNDERSTOOD
    objects = []
    for path in (folder / name for name in settings["resources"]):
        objects += render(path) if path.is_dir() else yaml.safe_load_all(path.read_text())
    for made in settings.get("configMapGenerator", []):
        data = {name: (folder / name).read_text() for name in made["files"]}
        objects.append(
            {"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": made["name"]}, "data": data}
        )
    for patch in settings.get("patches", []):
        target = find(objects, patch["target"]["kind"], patch["target"]["name"])
        jsonpatch.apply_patch(target, yaml.safe_load(patch["patch"]), in_place=True)
    return objects


def find(objects, kind, name):
    (found,) = (o for o in objects if (o["kind"], o["metadata"]["name"]) == (kind, name))
    return found


def pods(objects):
    """Each pod's name, labels and spec, with the labels that KubeRay adds."""
    for o in objects:
        name, spec = o["metadata"]["name"], o.get("spec", {})
        if cluster := spec.get("rayClusterSpec"):
            for role, group in [
                ("head", cluster["headGroupSpec"]),
                *(("worker", g) for g in cluster["workerGroupSpecs"]),
            ]:
                added = {
                    "ray.io/cluster": f"{name}-x7k2p",
                    "ray.io/node-type": role,
                }  # a new name for each try
                yield role, group["template"]["metadata"]["labels"] | added, group["template"]["spec"]
        if template := spec.get("template") or spec.get("submitterPodTemplate"):
            labels = template["metadata"]["labels"]
            yield labels["app.kubernetes.io/name"], labels, template["spec"]


def container(objects, pod):
    return next(spec["containers"][0] for name, _, spec in pods(objects) if name == pod)
