// With no validatorUrl, Swagger UI would send the schema's address to an outside validator.
SwaggerUIBundle({ url: "openapi.json", dom_id: "#api", deepLinking: true, validatorUrl: null });
