"""A client of the API that holds what it sends, and what it gets, against the API's own description."""
import copy
from urllib.parse import urlencode

import jsonschema


def strict(schema):
    """OpenAPI's schema as plain JSON Schema; and an answer may have no field that the document lacks."""
    if isinstance(schema, list):
        return [strict(each) for each in schema]
    if not isinstance(schema, dict):
        return schema
    result = {key: strict(value) for key, value in schema.items()}
    if schema.get("nullable") is True and "type" in schema:
        result["type"] = [schema["type"], "null"]
    if schema.get("type") == "object" and "properties" in schema:
        result.setdefault("additionalProperties", False)
    return result


class Described:
    def __init__(self, visitor):
        self.visitor = visitor
        self.document = visitor.get("/api/openapi.json").json()
        self.strict = strict(copy.deepcopy(self.document))
        self.resolver = jsonschema.RefResolver.from_schema(self.strict)

    def faults(self, value, schema):
        errors = jsonschema.Draft4Validator(schema, resolver=self.resolver).iter_errors(value)
        return sorted({f"{error.json_path}: {error.message[:300]}"
                       for top in errors for error in top.context or [top]})

    def ask(self, operation, **arguments):
        """The status and the body. An underscore in an argument's name stands for a hyphen."""
        path = "/api/" + operation.replace(" ", "/")
        (method, route), = self.strict["paths"][path].items()
        named = {name.replace("_", "-"): value for name, value in arguments.items()}
        if method == "get":
            schemas = {each["name"]: each["schema"] for each in route["parameters"]}
            assert [fault for name in named for fault in self.faults(named[name], schemas[name])] == []
            answer = self.visitor.get(f"{path}?{urlencode(named)}")
        else:
            assert self.faults(named, route["requestBody"]["content"]["application/json"]["schema"]) == []
            answer = self.visitor.api(operation, **arguments)
        response = route["responses"][str(answer.status)]
        if "$ref" in response:
            response = self.resolver.resolve(response["$ref"])[1]
        faults = self.faults(answer.json(), response["content"][answer.headers.get_content_type()]["schema"])
        assert not faults, f"the answer of {operation!r} is not as webui-cgi/api_answers.def says: {faults}"
        return answer.status, answer.json()

    def call(self, operation, **arguments):
        status, body = self.ask(operation, **arguments)
        assert status == 200, body
        return body

    def refusal(self, operation, **arguments):
        status, body = self.ask(operation, **arguments)
        return status, body.get("code")
